"""A hot and cold water mixer about 10 L/min and 38 C, with four uncertain parameters,
under two decoupled digital PIs."""

import numpy as np

import rgblocks as rg
from rgblocks import blocks

T_END = 60.0
START, STEP, FAR = [10.0, 38.0], [13.0, 41.0], [19.0, 47.0]
BEST_REACH, BEST_SETTLING = [15.0, 43.0], 12.75


def build():
    d = rg.Diagram("mixer")
    gh, gc = rg.Uncertain(1.0, rel=0.2, name="hot"), rg.Uncertain(1.0, rel=0.2, name="cold")
    tf, tt = (
        rg.Uncertain(1.0, rel=0.2, name="tau_flow"),
        rg.Uncertain(4.0, rel=0.25, name="tau_temp"),
    )
    B = [[10 * gh / tf, 10 * gc / tf], [40 * gh / tt, -40 * gc / tt]]
    pipe = d.add("pipe", blocks.StateSpace([[-1 / tf, 0], [0, -1 / tt]], B, np.eye(2)))
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.ReferenceGovernor())
    flow, temperature = 10 + pipe.y[0], 38 + pipe.y[1]
    a = gov.v[0] - flow >> d.add("pi_flow", blocks.PID(0.04, 0.04, dt=0.25))
    b = gov.v[1] - temperature >> d.add("pi_temp", blocks.PID(0.03, 0.01, dt=0.25))
    hot = 0.5 + a.y + b.y >> d.add("hot_valve", blocks.Saturation(0, 1))
    cold = 0.5 + a.y - b.y >> d.add("cold_valve", blocks.Saturation(0, 1))
    hot.y - 0.5 >> pipe.u[0]
    cold.y - 0.5 >> pipe.u[1]
    d.constrain("scald", temperature, upper=43)
    return d


def output(run):
    return run["pipe.y"]
