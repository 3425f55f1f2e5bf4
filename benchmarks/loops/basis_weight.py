"""A paper machine about 80 g/m2: uncertain gain in front, a 70 s delay scanned each 20 s,
and a digital PI."""

import rgblocks as rg
from rgblocks import blocks

T_END = 4000.0
START, STEP, FAR = 80.0, 90.0, 120.0
BEST_REACH, BEST_SETTLING = 93.936, 860.0


def build():
    d = rg.Diagram("basis_weight")
    gain, tau = rg.Uncertain(0.8, rel=0.25, name="gain"), rg.Uncertain(40.0, rel=0.25, name="tau")
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.ReferenceGovernor())
    pi, wire = (
        d.add("pi", blocks.PID(0.3, 0.006, dt=20.0)),
        d.add("wire", blocks.TransferFunction([1], [tau, 1])),
    )
    pi >> d.add("travel", blocks.TransportDelay(70.0)) >> d.add("gain", blocks.Gain(gain)) >> wire
    weight = 80 + wire.y + d.add("consistency", blocks.Disturbance(-0.5, 0.5)).y
    gov.v - weight >> pi
    d.constrain("valve", 55 + pi.y, 30, 80)
    d.constrain("weight", weight, 70, 95)
    return d


def output(run):
    return 80 + run["wire.y"]
