"""An averaged boost converter from 12 V with an uncertain load, under a proportional current
loop and a PI voltage loop. The values are typical."""

import rgblocks as rg
from rgblocks import blocks

T_END = 0.15
START, STEP, FAR = 24.0, 32.0, 50.0
BEST_REACH, BEST_SETTLING = 33.98, 0.028

SUPPLY, L, C = 12.0, 1e-3, 470e-6


def build():
    d = rg.Diagram("boost")
    load = rg.Uncertain(24.0, rel=0.2, name="load")

    def rates(t, x, u):
        current, voltage = x
        off = 1 - u[0]
        return [(SUPPLY - off * voltage) / L, (off * current - voltage / load) / C]

    stage = d.add("stage", blocks.ODE(rates, [2.0, START]))
    pi = d.add("pi", blocks.PID(0.3, 50))
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.002))
    gov.v - stage.y[1] >> pi
    duty = 1 - SUPPLY / stage.y[1] + 0.08 * (2 + pi.y - stage.y[0])
    duty >> d.add("pwm", blocks.Saturation(0.05, 0.85)) >> stage
    d.constrain("current", stage.y[0], 0, 5)
    d.constrain("voltage", stage.y[1], upper=40)
    return d


def output(run):
    return run["stage.y"][:, 1]
