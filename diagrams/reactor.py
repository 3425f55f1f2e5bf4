"""An exothermic stirred tank with uncertain heat transfer, under a PI. Time is in minutes."""

from __future__ import annotations

import numpy as np

import rgblocks as rg
from rgblocks import blocks
from rgblocks.hints import Equations, Number, Values

T_END = 4.0
JACKET = 300.0
# At rest with the jacket at that temperature.
CONCENTRATION, TEMPERATURE = 0.87725294608097, 324.475443431599


class StirredTank(rg.Block):
    """Henson and Seborg's reactor, with one first-order reaction and a cooling jacket."""

    heat_transfer: Number = 5e4

    inputs = ("jacket",)
    outputs = ("concentration", "temperature")
    states = {"concentration": CONCENTRATION, "temperature": TEMPERATURE}
    units = {"jacket": "K", "concentration": "mol/L", "temperature": "K"}

    def derivative(self, t: float, x: Values, u: Values) -> Equations:
        reaction = 7.2e10 * np.exp(-8750 / x.temperature) * x.concentration
        cooling = self.heat_transfer / (100 * 239) * (x.temperature - u.jacket)
        return {
            "concentration": 1 - x.concentration - reaction,
            "temperature": 350 - x.temperature + 5e4 / 239 * reaction - cooling,
        }


def build(reference: float = 370.0) -> rg.Diagram:
    """The PI may move the jacket by 50 K, and the governor keeps it off that saturation."""
    d = rg.Diagram("reactor")
    tank = d.add("tank", StirredTank(rg.Uncertain(5e4, rel=0.1, name="heat_transfer")))
    pi = d.add("pi", blocks.PID(9.23, 40.4, lower=-50, upper=50))
    gov = d.add("r", blocks.Constant(reference)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.02))
    gov.v - tank.temperature >> pi
    pi.y + JACKET >> tank
    d.constrain("temperature", tank.temperature, 300, 400, unit="K")
    return d
