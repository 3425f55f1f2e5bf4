"""Speed of a DC motor with four uncertain parameters, under a digital PI; only the voltage is
limited. The plant and gains are those of CTMS, as commonly quoted; the rest is ours."""

import rgblocks as rg
from rgblocks import blocks

T_END = 6.0
START, STEP, FAR = 0.0, 1.0, 5.0
BEST_REACH, BEST_SETTLING = 1.3547, 1.22

K = 0.01


def build():
    d = rg.Diagram("motor_speed")
    J = rg.Uncertain(0.01, rel=0.2, name="J")
    b = rg.Uncertain(0.1, rel=0.1, name="b")
    R = rg.Uncertain(1.0, rel=0.15, name="R")
    L = rg.Uncertain(0.5, rel=0.1, name="L")
    A = [[-b / J, K / J], [-K / L, -R / L]]
    motor = d.add("motor", blocks.StateSpace(A, [0, 1 / L], [[1, 0]]))
    pi = d.add("pi", blocks.PID(100, 200, dt=0.02))
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.02))
    gov.v - motor.y >> pi >> d.add("supply", blocks.Saturation(-24, 24)) >> motor
    return d


def output(run):
    return run["motor.y"]
