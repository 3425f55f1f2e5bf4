"""A voice-coil stage on a flexure, under a PID, with an uncertain force constant. The coil's pole
is at 1e5 rad/s and the slowest near 10 rad/s. The values are typical, in SI units."""

import numpy as np

import rgblocks as rg
from rgblocks import blocks

T_END = 1.0
START, STEP, FAR = 0.0, 0.002, 0.01
BEST_REACH, BEST_SETTLING = 0.0029758, 0.0442

MASS, SPRING, DAMPING, R, L = 0.1, 200.0, 1.0, 5.0, 5e-5


def build():
    d = rg.Diagram("voice_coil")
    kf = rg.Uncertain(5.0, rel=0.1, name="kf")
    A = [[0, 1, 0], [-SPRING / MASS, -DAMPING / MASS, kf / MASS], [0, -kf / L, -R / L]]
    stage = d.add("stage", blocks.StateSpace(A, [0, 0, 1 / L], np.eye(3)))
    pid = d.add("pid", blocks.SetpointPID(2000, 20000, 15, lag=0.0005))
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.002))
    gov.v >> pid.r
    stage.y[0] >> pid.y
    pid.u >> stage
    d.constrain("travel", stage.y[0], -0.003, 0.003)
    d.constrain("current", stage.y[2], -0.3, 0.3)
    return d


def output(run):
    return run["stage.y"][:, 0]
