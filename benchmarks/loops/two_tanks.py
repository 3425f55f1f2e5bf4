"""Two linear tanks in series, filled from empty by a pump under a PI: the levels and the pump
start on their limits. The values are typical, in metres, litres a second and seconds."""

import numpy as np

import rgblocks as rg
from rgblocks import blocks

T_END = 3000.0
START, STEP, FAR = 0.0, 0.5, 2.0
BEST_REACH, BEST_SETTLING = 0.8, 427.5


def build():
    d = rg.Diagram("two_tanks")
    A = [[-1 / 60, 0], [1 / 60, -1 / 90]]
    tanks = d.add("tanks", blocks.StateSpace(A, [0.01, 0], np.eye(2)))
    pi = d.add("pi", blocks.PID(2.0, 0.018))
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.ReferenceGovernor(dt=5.0))
    gov.v - tanks.y[1] >> pi >> d.add("pump", blocks.Saturation(0, 1)) >> tanks
    d.constrain("level", tanks.y, 0, 0.8)
    return d


def output(run):
    return run["tanks.y"][:, 1]
