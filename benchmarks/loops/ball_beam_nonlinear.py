"""A ball on a servo-driven beam under a PD. It starts at rest against one end stop, so the start
touches a limit. The values are typical."""

import numpy as np

import rgblocks as rg
from rgblocks import blocks

T_END = 6.0
START, STEP, FAR = -0.4, 0.3, 1.0
BEST_REACH, BEST_SETTLING = 0.3999, 3.0


def rates(t, x, u):
    position, speed, angle, rate = x
    rolling = 5 / 7 * (position * rate**2 - 9.81 * np.sin(angle))
    return [speed, rolling, rate, 400 * (u[0] - angle) - 32 * rate]


def build():
    d = rg.Diagram("ball_beam")
    beam = d.add("beam", blocks.ODE(rates, [START, 0.0, 0.0, 0.0]))
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.05))
    0.6 * (beam.y[0] - gov.v) + 0.4 * beam.y[1] >> beam
    d.constrain("position", beam.y[0], -0.4, 0.4)
    d.constrain("angle", beam.y[2], -0.15, 0.15)
    return d


def output(run):
    return run["beam.y"][:, 0]
