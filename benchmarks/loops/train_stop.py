"""A metro train driven to a platform by an overdamped PD. It may not roll back, a limit that every
rest state touches. The values are typical."""

import numpy as np

import rgblocks as rg
from rgblocks import blocks

T_END = 200.0
START, STEP, FAR = 0.0, 800.0, 1500.0
BEST_REACH, BEST_SETTLING = 1000.0, 71.12


def build():
    d = rg.Diagram("train_stop")
    train = d.add("train", blocks.StateSpace([[0, 1], [0, -0.01]], [0, 1], np.eye(2)))
    ctrl = d.add("ctrl", blocks.StateFeedback([0.04, 0.5], feedforward=0.04))
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.5))
    gov >> ctrl.r >> train >> ctrl.x
    d.constrain("acceleration", ctrl.u, -1, 1)
    d.constrain("speed", train.y[1], 0, 22)
    d.constrain("buffer", train.y[0], upper=1000)
    return d


def output(run):
    return run["train.y"][:, 0]
