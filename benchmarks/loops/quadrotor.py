"""A planar quadrotor under cascaded PDs and a command governor, flying up to a wall in a side
wind. The values are typical of a half-kilogram machine."""

import numpy as np

import rgblocks as rg
from rgblocks import blocks

T_END = 8.0
START, STEP, FAR = [0.0, 1.0], [4.0, 3.0], [10.0, 1.0]
BEST_REACH, BEST_SETTLING = [4.996, 1.0], 3.15

MASS, INERTIA, ARM, G = 0.5, 0.0025, 0.17, 9.81


def rates(t, x, u):
    tilt, (left, right, wind) = x[2], u
    push = (left + right) / MASS
    turn = ARM * (right - left) / INERTIA
    return [x[3], x[4], x[5], wind - push * np.sin(tilt), push * np.cos(tilt) - G, turn]


def build():
    d = rg.Diagram("quadrotor")
    craft = d.add("craft", blocks.ODE(rates, [*START, 0, 0, 0, 0], input_width=3))
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.CommandGovernor(dt=0.05))
    y, z, tilt, y_dot, z_dot, tilt_dot = (craft.y[i] for i in range(6))
    thrust = MASS * (G + 4 * (gov.v[1] - z) - 3.5 * z_dot) / np.cos(tilt)
    wanted = -(2 * (gov.v[0] - y) - 2.5 * y_dot) / G
    torque = INERTIA * (100 * (wanted - tilt) - 16 * tilt_dot)
    thrust / 2 - torque / (2 * ARM) >> craft.u[0]
    thrust / 2 + torque / (2 * ARM) >> craft.u[1]
    d.add("wind", blocks.Disturbance(-0.2, 0.2)) >> craft.u[2]
    d.constrain("rotors", craft.u[:2], 0.5, 4.0)
    d.constrain("tilt", tilt, -0.4, 0.4)
    d.constrain("wall", y, upper=5.0)
    d.constrain("floor", z, lower=0.0)
    return d


def output(run):
    return run["craft.y"][:, :2]
