"""A generator's voltage regulator (Saadat) with five uncertain parameters and one-sided limits."""

import rgblocks as rg
from rgblocks import blocks

T_END = 20.0
START, STEP, FAR = 0.0, 0.8, 1.5
BEST_REACH, BEST_SETTLING = 1.1, 4.6


def build():
    d = rg.Diagram("avr")
    ka, ta = rg.Uncertain(10.0, rel=0.1, name="ka"), rg.Uncertain(0.1, rel=0.2, name="ta")
    te = rg.Uncertain(0.4, rel=0.2, name="te")
    kg, tg = (
        rg.Uncertain(0.85, lower=0.7, upper=1.0, name="kg"),
        rg.Uncertain(1.5, lower=1.0, upper=2.0, name="tg"),
    )
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.05))
    pid = d.add("pid", blocks.PID(0.6, 0.4, 0.2, lag=0.02))
    amplifier = d.add("amplifier", blocks.TransferFunction([ka], [ta, 1]))
    exciter = d.add("exciter", blocks.TransferFunction([1], [te, 1]))
    generator = d.add("generator", blocks.TransferFunction([kg], [tg, 1]))
    sensor = d.add("sensor", blocks.TransferFunction([1], [0.01, 1]))
    gov.v - sensor.y >> pid >> amplifier >> exciter >> generator >> sensor
    d.constrain("terminal", generator.y, upper=1.1)
    d.constrain("field", exciter.y, upper=3.0)
    return d


def output(run):
    return run["generator.y"]
