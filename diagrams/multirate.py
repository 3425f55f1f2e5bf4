"""A digital servo: a fast speed loop inside a slower position loop that samples late."""

from __future__ import annotations

import rgblocks as rg
from rgblocks import blocks

T_END = 2.0


def build(position: float = 2.0) -> rg.Diagram:
    """The governor runs at 20 ms, and keeps the drive's saturation inactive.

    Args:
        position: The step in the reference, in rad. Default 2.
    """
    d = rg.Diagram("multirate")
    r = d.add("r", blocks.Step(0.1, after=position))
    gov = d.add("gov", blocks.ReferenceGovernor())
    outer = d.add("outer", blocks.SetpointPID(kp=8.0, dt=0.02, offset=0.005))
    inner = d.add("inner", blocks.SetpointPID(kp=2.0, ki=20.0, dt=0.005))
    drive = d.add("drive", blocks.Saturation(-5.0, 5.0))
    speed = d.add("speed", blocks.TransferFunction([20.0], [1.0, 2.0]))
    angle = d.add("angle", blocks.Integrator())
    r >> gov >> outer.r >> inner.r >> drive >> speed >> angle >> outer.y
    speed >> inner.y

    d.constrain("rate", speed, -4.0, 4.0, unit="rad/s")
    d.constrain("travel", angle, -2.5, 2.5, unit="rad")
    return d
