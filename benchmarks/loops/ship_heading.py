"""Heading of a ship in Nomoto's model, in degrees, under a PD, with waves. The hull and the
steering gear are uncertain, and only the rudder is limited. The values are typical."""

import rgblocks as rg
from rgblocks import blocks

T_END = 500.0
START, STEP, FAR = 0.0, 60.0, None
BEST_REACH, BEST_SETTLING = None, 148.0


def build():
    d = rg.Diagram("ship_heading")
    K = rg.Uncertain(0.185, rel=0.2, name="K")
    T = rg.Uncertain(107.3, rel=0.2, name="T")
    lag = rg.Uncertain(3.0, lower=2.0, upper=4.0, name="lag")
    gear = d.add("gear", blocks.TransferFunction([1], [lag, 1]))
    hull = d.add("hull", blocks.TransferFunction([K], [T, 1]))
    heading = d.add("heading", blocks.Integrator())
    waves = d.add("waves", blocks.Disturbance(-2, 2))
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.ReferenceGovernor(dt=1.0))
    order = 1.45 * (gov.v - heading.y) - 45 * hull.y
    order >> d.add("stops", blocks.Saturation(-35, 35)) >> gear
    gear.y + waves.y >> hull >> heading
    return d


def output(run):
    return run["heading.y"]
