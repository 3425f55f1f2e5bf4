"""Speed of a spindle of uncertain inertia, under a PI, with constant-torque and constant-power
limits. The values are typical."""

import rgblocks as rg
from rgblocks import blocks

T_END = 8.0
START, STEP, FAR = 0.0, 300.0, 800.0
BEST_REACH, BEST_SETTLING = 400.0, 1.465


def build():
    d = rg.Diagram("spindle_power")
    J = rg.Uncertain(0.05, rel=0.2, name="J")
    spindle = d.add("spindle", blocks.TransferFunction([1], [J, 0.01]))
    pi = d.add("pi", blocks.PID(1.0, 5.0))
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.02))
    gov.v - spindle.y >> pi >> d.add("drive", blocks.Saturation(-20, 20)) >> spindle
    d.constrain("power", pi.y * spindle.y, upper=3000)
    d.constrain("speed", spindle.y, -400, 400)
    return d


def output(run):
    return run["spindle.y"]
