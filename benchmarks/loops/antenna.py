"""An antenna's azimuth under LQG, with uncertain inertia, wind and encoder error."""

import numpy as np

import rgblocks as rg
from rgblocks import blocks

T_END = 30.0
START, STEP, FAR = 0.0, 2.0, 4.0
BEST_REACH, BEST_SETTLING = 2.7579, 4.6


def build():
    d = rg.Diagram("antenna")
    J = rg.Uncertain(10.0, rel=0.2, name="J")
    A, B, C = [[0, 1], [0, -0.2]], [0, 0.1], [[1, 0]]
    dish = d.add("dish", blocks.StateSpace([[0, 1], [0, -2 / J]], [0, 1 / J], np.eye(2)))
    K = blocks.lqr(A, B, np.diag([1600, 100]), 1)
    kalman = d.add("kalman", blocks.KalmanFilter(A, B, C, np.diag([1e-6, 1e-2]), 1e-6))
    control = d.add("control", blocks.StateFeedback(K, feedforward=K[0, 0]))
    drive = d.add("drive", blocks.Saturation(-20, 20))
    d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.1)) >> control.r
    kalman.x_hat >> control.x
    control.u >> drive >> kalman.u
    drive.y + d.add("wind", blocks.Disturbance(-1, 1)).y >> dish
    dish.y[0] + d.add("encoder", blocks.Disturbance(-1e-3, 1e-3, dt=0.1)).y >> kalman.y
    d.constrain("cable", dish.y[0], -2.8, 2.8)
    d.constrain("slew", dish.y[1], -0.5, 0.5)
    return d


def output(run):
    return run["dish.y"][:, 0]
