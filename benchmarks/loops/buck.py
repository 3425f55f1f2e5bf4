"""A 24 V buck converter, averaged, under digital integral control with current damping."""

import numpy as np

import rgblocks as rg
from rgblocks import blocks

T_END = 0.04
START, STEP, FAR = 12.0, 15.0, 24.0
BEST_REACH, BEST_SETTLING = 17.5, 0.00655


def build():
    d = rg.Diagram("buck")
    L, C = rg.Uncertain(100e-6, rel=0.2, name="L"), rg.Uncertain(470e-6, rel=0.2, name="C")
    R = rg.Uncertain(6.0, lower=5.0, upper=8.0, name="R")
    plant = d.add(
        "plant",
        blocks.StateSpace([[0, -1 / L], [1 / C, -1 / (R * C)]], [24 / L, 0], np.eye(2), x0=[2, 12]),
    )
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.ReferenceGovernor(dt=50e-6))
    total = 25 * (gov.v - plant.y[1]) >> d.add("total", blocks.Integrator(0.54, dt=50e-6))
    (
        total.y - 0.02 * plant.y[0]
        >> d.add("pwm", blocks.ZeroOrderHold(50e-6))
        >> d.add("duty", blocks.Saturation(0, 0.95))
        >> plant
    )
    d.constrain("current", plant.y[0], 0, 3.5)
    d.constrain("voltage", plant.y[1], upper=18)
    return d


def output(run):
    return run["plant.y"][:, 1]
