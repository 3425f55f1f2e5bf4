"""A DC motor under PI speed control, with limits on voltage, current and power."""

from __future__ import annotations

import rgblocks as rg
from rgblocks import blocks

T_END = 1.5


def build(speed: float = 150.0) -> rg.Diagram:
    """The motor's state is (current, speed). Its load is any torque from 0 to 0.04 N m.

    Args:
        speed: The step in the reference, in rad/s. Default 150.
    """
    R, L, k, J, friction = 1.0, 5e-3, 0.1, 1e-3, 1e-4
    A, B = [[-R / L, -k / L], [k / J, -friction / J]], [[1 / L, 0], [0, -1 / J]]

    d = rg.Diagram("dc_motor")
    r = d.add("r", blocks.Step(0.05, after=speed))
    gov = d.add("gov", blocks.ReferenceGovernor())
    hold = d.add("hold", blocks.ZeroOrderHold(0.005))
    ctrl = d.add("ctrl", blocks.SetpointPID(kp=0.4, ki=6.0))
    load = d.add("load", blocks.Disturbance(0.0, 0.04))
    motor = d.add("motor", blocks.StateSpace(A, B, [[1, 0], [0, 1]]))
    r >> gov >> hold >> ctrl.r >> motor.u[0]
    load >> motor.u[1]
    motor.y[1] >> ctrl.y

    d.constrain("voltage", ctrl.u, -24.0, 24.0, unit="V")
    d.constrain("current", motor.y[0], -6.0, 6.0, unit="A")
    d.constrain("power", ctrl.u * motor.y[0], -60.0, 60.0, unit="W")
    return d
