"""A planar stage with an uncertain payload: only norm limits; command governor."""

import numpy as np

import rgblocks as rg
from rgblocks import blocks

T_END = 4.0
START, STEP, FAR = [0.0, 0.0], [0.2, 0.1], [0.6, 0.3]
BEST_REACH, BEST_SETTLING = [0.26832, 0.13416], 0.78


def build():
    d = rg.Diagram("xy_stage")
    m = rg.Uncertain(20.0, rel=0.25, name="m")
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [0, 0, -10 / m, 0], [0, 0, 0, -10 / m]]
    stage = d.add(
        "stage", blocks.StateSpace(A, [[0, 0], [0, 0], [1 / m, 0], [0, 1 / m]], np.eye(4))
    )
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.CommandGovernor(dt=0.02))
    force = 2000 * (gov.v - stage.y[:2]) - 300 * stage.y[2:]
    force >> stage
    d.constrain("force", force[0] ** 2 + force[1] ** 2, upper=100**2)
    d.constrain("table", stage.y[0] ** 2 + stage.y[1] ** 2, upper=0.3**2)
    return d


def output(run):
    return run["stage.y"][:, :2]
