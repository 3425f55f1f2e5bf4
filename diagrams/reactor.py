"""An exothermic tank with uncertain heat transfer, under a PI. Read its seconds as minutes."""

from __future__ import annotations

import rgblocks as rg
from rgblocks import blocks

T_END = 4.0
JACKET = 300.0


def build(reference: float = 370.0) -> rg.Diagram:
    """The PI may move the jacket by 50 K, and the governor keeps it off that saturation.

    Args:
        reference: The temperature to reach, in K. Default 370.
    """
    d = rg.Diagram("reactor")
    tank = d.add("tank", blocks.StirredTank(rg.Uncertain(5e4, rel=0.1, name="heat_transfer")))
    pi = d.add("pi", blocks.PID(9.23, 40.4, lower=-50, upper=50))
    gov = d.add("r", blocks.Constant(reference)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.02))
    gov.v - tank.temperature >> pi
    pi.y + JACKET >> tank
    d.constrain("temperature", tank.temperature, 300, 400, unit="K")
    return d
