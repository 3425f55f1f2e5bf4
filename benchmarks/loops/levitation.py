"""A steel ball of uncertain mass held under an electromagnet by a PID with feedforward, through
a current amplifier that saturates. The values are typical of a laboratory rig."""

import numpy as np

import rgblocks as rg
from rgblocks import blocks

T_END = 1.0
START, STEP, FAR = 0.006, 0.010, 0.02
BEST_REACH, BEST_SETTLING = 0.01158, 0.255

MASS, FORCE, G = 0.068, 3.265e-5, 9.81
AMPS_PER_METRE = np.sqrt(MASS * G / FORCE)


def build():
    d = rg.Diagram("levitation")
    mass = rg.Uncertain(MASS, rel=0.05, name="mass")

    def rates(t, x, u):
        gap, speed = x
        return [speed, G - FORCE / mass * (u[0] / gap) ** 2]

    ball = d.add("ball", blocks.ODE(rates, [START, 0.0]))
    pi = d.add("pi", blocks.PID(350, 2000))
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.01))
    ball.y[0] - gov.v >> pi
    current = AMPS_PER_METRE * gov.v + pi.y + 4 * ball.y[1]
    current >> d.add("amplifier", blocks.Saturation(0, 2.5)) >> ball
    d.constrain("gap", ball.y[0], 0.002, 0.012)
    return d


def output(run):
    return run["ball.y"][:, 0]
