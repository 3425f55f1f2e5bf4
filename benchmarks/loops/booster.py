"""A launcher's unstable pitch (degrees) under a digital lead and the extended governor.
Only its input is limited."""

import rgblocks as rg
from rgblocks import blocks

T_END = 12.0
START, STEP, FAR = 0.0, 4.0, 20.0
BEST_REACH, BEST_SETTLING = 6.3462, 2.44


def build():
    d = rg.Diagram("booster")
    mu_a, mu_d = rg.Uncertain(2.0, rel=0.3, name="mu_a"), rg.Uncertain(4.5, rel=0.1, name="mu_d")
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.ExtendedCommandGovernor())
    lead = d.add("lead", blocks.LeadLag(0.5, 0.05, 2.0, dt=0.04))
    gimbal = d.add("gimbal", blocks.TransferFunction([1], [0.05, 1]))
    body = d.add("body", blocks.TransferFunction([mu_d], [1, 0, -mu_a]))
    gov.v - body.y >> lead >> gimbal >> body
    d.constrain("gimbal", gimbal.y, -6, 6)
    return d


def output(run):
    return run["body.y"]
