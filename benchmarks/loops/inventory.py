"""A warehouse in days: three days' lead time, uncertain yield, varying demand, orders >= 0."""

import rgblocks as rg
from rgblocks import blocks

T_END = 120.0
START, STEP, FAR = 5000.0, 15000.0, 30000.0
BEST_REACH, BEST_SETTLING = 18744.0, 26.0


def build():
    d = rg.Diagram("inventory")
    good = rg.Uncertain(0.95, lower=0.9, upper=1.0, name="yield")
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.CommandGovernor(dt=1.0))
    stock = d.add("stock", blocks.DifferenceEquation(lambda t, x, u: x + u, [5000.0], dt=1.0))
    order = 1050 + 0.12 * (gov.v - stock.y) >> d.add("order", blocks.ZeroOrderHold(1.0))
    arrivals = order >> d.add("shipping", blocks.TransportDelay(3.0, initial=1050.0))
    good * arrivals.y - d.add("demand", blocks.Disturbance(900, 1100, dt=1.0)).y >> stock
    d.constrain("orders", order.y, 0, 1800)
    d.constrain("shelves", stock.y, 0, 20000)
    return d


def output(run):
    return run["stock.y"]
