"""A feedback-linearised Duffing oscillator whose cubic stiffness is uncertain."""

from __future__ import annotations

import rgblocks as rg
from rgblocks import blocks

T_END = 6.0


def build(reference: float = 1.0) -> rg.Diagram:
    """x'' = force - 0.2 x' - x - k3 x^3. The controller cancels the nominal spring.

    Args:
        reference: The position to reach, in m. Default 1.
    """
    k3 = rg.Uncertain(2.0, rel=0.1, name="k3")

    plant = rg.Diagram("oscillator")
    force = plant.input("force")
    mass = plant.add("mass", blocks.StateSpace([[0, 1], [0, -0.2]], [0, 1], [[1, 0], [0, 1]]))
    spring = plant.add("spring", blocks.Polynomial([k3, 0, 1, 0]))
    mass.y[0] >> spring
    force - spring >> mass
    plant.output("state", mass)

    d = rg.Diagram("duffing")
    r = d.add("r", blocks.Constant(reference))
    gov = d.add("gov", blocks.ReferenceGovernor())
    hold = d.add("hold", blocks.ZeroOrderHold(0.05))
    ctrl = d.add("ctrl", blocks.StateFeedback([16.0, 5.0], feedforward=16.0))
    cancel = d.add("cancel", blocks.Polynomial([k3.nominal, 0, 1, 0]))
    total = d.add("total", blocks.Sum("++"))
    oscillator = d.add("plant", plant)
    r >> gov >> hold >> ctrl.r >> total.u1 >> oscillator >> ctrl.x
    oscillator[0] >> cancel >> total.u2

    d.constrain("travel", oscillator[0], -1.1, 1.1, unit="m")
    d.constrain("force", total, -4.5, 4.5, unit="N")
    return d
