"""A piezo nanopositioner in metres: a light resonance, a stiff amplifier, and 0 V at the start."""

import rgblocks as rg
from rgblocks import blocks

T_END = 0.1
START, STEP, FAR = 0.0, 6e-06, 2e-05
BEST_REACH, BEST_SETTLING = 9e-06, 0.0235


def build():
    d = rg.Diagram("piezo")
    wn, g = rg.Uncertain(6283.0, rel=0.1, name="wn"), rg.Uncertain(1e-7, rel=0.1, name="g")
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.ReferenceGovernor(dt=5e-4))
    total = d.add("total", blocks.Integrator())
    amplifier = d.add("amplifier", blocks.TransferFunction([1], [2e-5, 1]))
    stack = d.add("stack", blocks.TransferFunction([g * wn**2], [1, 2 * 0.05 * wn, wn**2]))
    2e9 * (gov.v - stack.y) >> total >> amplifier >> stack
    d.constrain("voltage", amplifier.y, 0, 100)
    d.constrain("current", 3e-6 * (total.y - amplifier.y) / 2e-5, -0.02, 0.02)
    return d


def output(run):
    return run["stack.y"]
