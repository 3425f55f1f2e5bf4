"""A chemostat with Haldane kinetics and an uncertain growth rate, whose substrate a PI holds by
the dilution rate, past the peak of growth. Time is in hours; the values are typical."""

import rgblocks as rg
from rgblocks import blocks

T_END = 20.0
START, STEP, FAR = 0.175, 0.8, 2.0
BEST_REACH, BEST_SETTLING = 1.04, 5.6

GROWTH, YIELD, FEED = 0.53, 0.4, 4.0


def haldane(substrate):
    return substrate / (0.12 + substrate + 0.4545 * substrate**2)


def build():
    d = rg.Diagram("bioreactor")
    growth = rg.Uncertain(GROWTH, rel=0.1, name="growth")

    def rates(t, x, u):
        biomass, substrate = x
        mu = growth * haldane(substrate)
        return [(mu - u[0]) * biomass, u[0] * (FEED - substrate) - mu * biomass / YIELD]

    tank = d.add("tank", blocks.ODE(rates, [YIELD * (FEED - START), START]))
    pi = d.add("pi", blocks.PID(0.5, 0.5))
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.2))
    gov.v - tank.y[1] >> pi
    pi.y + GROWTH * haldane(START) >> d.add("pump", blocks.Saturation(0, 0.6)) >> tank
    d.constrain("biomass", tank.y[0], lower=1.15)
    return d


def output(run):
    return run["tank.y"][:, 1]
