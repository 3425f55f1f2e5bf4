"""A heat exchanger with dead time, under a digital PI, in deviations. The plant is the commonly
quoted exp(-14.7 s) / (21.3 s + 1); the ranges, gains and limits are ours."""

import rgblocks as rg
from rgblocks import blocks

T_END = 420.0
START, STEP, FAR = 0.0, 1.0, 3.0
BEST_REACH, BEST_SETTLING = 1.0811, 132.8


def build():
    d = rg.Diagram("heat_exchanger")
    gain = rg.Uncertain(1.0, rel=0.15, name="gain")
    lag = rg.Uncertain(21.3, rel=0.2, name="lag")
    plant = d.add("plant", blocks.TransferFunction([gain], [lag, 1]))
    pi = d.add("pi", blocks.PID(0.86, 0.032, dt=2.1))
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.ReferenceGovernor(dt=2.1))
    valve = d.add("valve", blocks.Saturation(-1.5, 1.5))
    gov.v - plant.y >> pi >> valve >> d.add("pipe", blocks.TransportDelay(14.7)) >> plant
    d.constrain("temperature", plant.y, -1.2, 1.2)
    return d


def output(run):
    return run["plant.y"]
