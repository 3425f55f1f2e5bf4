"""A slow furnace with a lagging thermocouple, under a digital PI, in kelvin above a warm operating
point. The lower temperature limit is a distant stand-in for none. The values are typical."""

import rgblocks as rg
from rgblocks import blocks

T_END = 24000.0
START, STEP, FAR = 0.0, 90.0, 300.0
BEST_REACH, BEST_SETTLING = 99.195, 3412.0


def build():
    d = rg.Diagram("furnace")
    furnace = d.add("furnace", blocks.TransferFunction([5], [3600, 1]))
    sensor = d.add("sensor", blocks.TransferFunction([1], [120, 1]))
    pi = d.add("pi", blocks.PID(2.0, 0.002, dt=30.0))
    loss = d.add("loss", blocks.Disturbance(-1, 1))
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.ReferenceGovernor(dt=30.0))
    gov.v - sensor.y >> pi
    pi.y + loss.y >> furnace >> sensor
    d.constrain("heater", pi.y, -50, 50)
    d.constrain("temperature", furnace.y, -1e6, 100)
    return d


def output(run):
    return run["furnace.y"]
