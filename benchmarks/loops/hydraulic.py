"""A servo-hydraulic cylinder in SI units, with a load disturbance and a power limit."""

import numpy as np

import rgblocks as rg
from rgblocks import blocks

T_END = 3.0
START, STEP, FAR = 0.1, 0.4, 0.8
BEST_REACH, BEST_SETTLING = 0.49983, 0.65


def build():
    d = rg.Diagram("hydraulic")
    m, beta = rg.Uncertain(500.0, rel=0.2, name="m"), rg.Uncertain(1.2e9, rel=0.3, name="beta")
    area, k = 2e-3, 4 * beta / 1e-3
    A = [[0, 1, 0], [0, -2000 / m, area / m], [0, -k * area, -k * 2e-11]]
    ram = d.add(
        "ram", blocks.StateSpace(A, [[0, 0], [0, 1 / m], [k, 0]], np.eye(3), x0=[0.1, 0, 0])
    )
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.01))
    valve = 0.04 * (gov.v - ram.y[0]) >> d.add("valve", blocks.TransferFunction([1], [0.005, 1]))
    valve.y >> ram.u[0]
    d.add("load", blocks.Disturbance(-500, 500)) >> ram.u[1]
    d.constrain("stroke", ram.y[0], 0, 0.5)
    d.constrain("pressure", ram.y[2], -1.4e7, 1.4e7)
    d.constrain("flow", valve.y, -1e-3, 1e-3)
    d.constrain("power", ram.y[2] * valve.y, upper=5000)
    return d


def output(run):
    return run["ram.y"][:, 0]
