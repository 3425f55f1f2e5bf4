"""The d and q currents of a synchronous motor at constant speed, with the back EMF compensated,
under two PIs. The only limit is the current circle. The values are typical."""

import numpy as np

import rgblocks as rg
from rgblocks import blocks

T_END = 0.04
START, STEP, FAR = [0.0, 0.0], [-4.0, 8.0], [-10.0, 20.0]
BEST_REACH, BEST_SETTLING = [-4.1687, 8.3373], 0.0076

L, SPEED = 0.002, 400.0


def build():
    d = rg.Diagram("current_circle")
    R = rg.Uncertain(0.5, rel=0.3, name="R")
    A = [[-R / L, SPEED], [-SPEED, -R / L]]
    motor = d.add("motor", blocks.StateSpace(A, np.eye(2) / L, np.eye(2)))
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.CommandGovernor(dt=0.0002))
    for axis, name in enumerate(["pi_d", "pi_q"]):
        gov.v[axis] - motor.y[axis] >> d.add(name, blocks.PID(2.0, 2000.0)) >> motor.u[axis]
    d.constrain("current", motor.y[0] ** 2 + motor.y[1] ** 2, upper=10.0**2)
    return d


def output(run):
    return run["motor.y"]
