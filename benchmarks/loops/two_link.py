"""A two-link arm with an uncertain payload under PD and nominal gravity compensation, whose tip
must stay under a ceiling. The values are typical."""

import numpy as np

import rgblocks as rg
from rgblocks import blocks

T_END = 3.0
START, STEP, FAR = [-1.0, 0.5], [0.2, 0.8], [1.5, 0.5]
BEST_REACH, BEST_SETTLING = [0.6218, 0.5], 1.18

LENGTH, ELBOW, TIP, G = 0.5, 2.0, 1.0, 9.81  # point masses at the elbow and the tip
KP, KD = np.diag([60.0, 30.0]), np.diag([14.0, 4.0])


def gravity(q, tip=TIP):
    outer = tip * G * LENGTH * np.cos(q[0] + q[1])
    return np.array([(ELBOW + tip) * G * LENGTH * np.cos(q[0]) + outer, outer])


def build():
    d = rg.Diagram("two_link")
    tip = rg.Uncertain(TIP, rel=0.1, name="tip")

    def rates(t, x, u):
        q, w, a = x[:2], x[2:], tip * LENGTH**2
        c, s = np.cos(q[1]), np.sin(q[1])
        mass = np.array([[ELBOW * LENGTH**2 + 2 * a * (1 + c), a * (1 + c)], [a * (1 + c), a]])
        coriolis = np.array([-a * s * w[1] * (2 * w[0] + w[1]), a * s * w[0] ** 2])
        return np.concatenate([w, np.linalg.solve(mass, u - coriolis - gravity(q, tip))])

    arm = d.add("arm", blocks.ODE(rates, [*START, 0.0, 0.0], input_width=2))
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.05))
    q = arm.y[:2]
    weight = q >> d.add("weight", blocks.Function(gravity, input_width=2, output_width=2))
    KP @ (gov.v - q) - KD @ arm.y[2:] + weight.y >> arm
    d.constrain("shoulder", arm.u[0], -35, 35)
    d.constrain("elbow", arm.u[1], -12, 12)
    d.constrain("ceiling", LENGTH * (np.sin(arm.y[0]) + np.sin(arm.y[0] + arm.y[1])), upper=0.75)
    return d


def output(run):
    return run["arm.y"][:, :2]
