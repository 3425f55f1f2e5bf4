"""The type-1 servo k / (s (s + 2)) in unity feedback, with an uncertain gain. Its only limit is
5 % of overshoot. The values are typical."""

import rgblocks as rg
from rgblocks import blocks

T_END = 12.0
START, STEP, FAR = 0.0, 1.0, 2.0
BEST_REACH, BEST_SETTLING = 1.05, 1.863


def build():
    d = rg.Diagram("servo_overshoot")
    k = rg.Uncertain(10.0, rel=0.25, name="k")
    amplifier = d.add("amplifier", blocks.Gain(k))
    servo = d.add("servo", blocks.TransferFunction([1], [1, 2, 0]))
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.05))
    gov.v - servo.y >> amplifier >> servo
    d.constrain("overshoot", servo.y, upper=1.05)
    return d


def output(run):
    return run["servo.y"]
