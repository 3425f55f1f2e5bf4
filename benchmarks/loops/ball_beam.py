"""A ball on a beam under digital state feedback with one sample of delay, and an extended command
governor. The plant is the linear ball (5/7) g angle with a servo lag; gains and limits are ours."""

import numpy as np

import rgblocks as rg
from rgblocks import blocks

T_END = 10.0
START, STEP, FAR = -0.3, 0.35, 1.0
BEST_REACH, BEST_SETTLING = 0.39456, 2.938


def build():
    d = rg.Diagram("ball_beam")
    A = [[0, 1, 0], [0, 0, 7.0], [0, 0, -10]]
    ball = d.add("ball", blocks.StateSpace(A, [0, 0, 10], np.eye(3), x0=[START, 0, 0]))
    ctrl = d.add("ctrl", blocks.StateFeedback([1.2, 0.6, 0.3], feedforward=1.2, dt=0.05))
    delay = d.add("delay", blocks.TransportDelay(0.05, dt=0.05))
    tilt = d.add("tilt", blocks.Disturbance(-0.005, 0.005))
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.ExtendedCommandGovernor(dt=0.05))
    gov >> ctrl.r >> delay
    delay.y + tilt.y >> ball >> ctrl.x
    d.constrain("position", ball.y[0], -0.4, 0.4)
    d.constrain("angle", ball.y[2], -0.1, 0.1)
    return d


def output(run):
    return run["ball.y"][:, 0]
