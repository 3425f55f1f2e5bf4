"""An electric furnace whose element radiates to its load, with uncertain emissivity and a PI. It
starts cold with the power off, so the start touches a limit. The values are typical."""

import rgblocks as rg
from rgblocks import blocks

T_END = 4000.0
START, STEP, FAR = 293.0, 900.0, 1500.0
BEST_REACH, BEST_SETTLING = 1223.0, 2400.0

SIGMA, AREA, ROOM = 5.67e-8, 0.1, 293.0


def build():
    d = rg.Diagram("furnace")
    emissivity = rg.Uncertain(0.7, rel=0.15, name="emissivity")

    def rates(t, x, u):
        element, load = x
        flow = emissivity * SIGMA * AREA * (element**4 - load**4) + 10 * (element - load)
        return [(u[0] - flow) / 500, (flow - 3 * (load - ROOM)) / 5000]

    furnace = d.add("furnace", blocks.ODE(rates, [ROOM, ROOM]))
    pi = d.add("pi", blocks.PID(20, 0.03, lower=0, upper=5000))
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.ReferenceGovernor(dt=30.0))
    gov.v - furnace.y[1] >> pi >> furnace
    d.constrain("element", furnace.y[0], upper=1300)
    return d


def output(run):
    return run["furnace.y"][:, 1]
