"""A multirotor of uncertain mass comes down a 45 degree approach cone, under two PDs and a command
governor. The plant is a double integrator on each axis about hover; the values are typical."""

import numpy as np

import rgblocks as rg
from rgblocks import blocks

T_END = 20.0
START, STEP, FAR = [8.0, 10.0], [0.0, 0.5], [0.0, -5.0]
BEST_REACH, BEST_SETTLING = [5.7143, 5.7143], 8.325


def build():
    d = rg.Diagram("landing_cone")
    mass = rg.Uncertain(1.5, rel=0.15, name="mass")
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [0, 0, 0, 0], [0, 0, 0, 0]]
    B = [[0, 0], [0, 0], [1 / mass, 0], [0, 1 / mass]]
    craft = d.add("craft", blocks.StateSpace(A, B, np.eye(4), x0=[*START, 0, 0]))
    K = np.array([[1.5, 0, 2.4, 0], [0, 6, 0, 4.5]])
    ctrl = d.add("ctrl", blocks.StateFeedback(K, feedforward=K[:, :2]))
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.CommandGovernor(dt=0.1))
    gov >> ctrl.r >> craft >> ctrl.x
    d.constrain("force", ctrl.u, -5, 5)
    d.constrain("height", craft.y[1], 0, 20)
    d.constrain("cone", craft.y[0] ** 2 - craft.y[1] ** 2, upper=0)
    return d


def output(run):
    return run["craft.y"][:, :2]
