"""Small governed loops that several test files use."""

import numpy as np

import rgblocks as rg
from rgblocks import blocks

SERVO = ([[0, 1], [-16, -3]], [[0], [16]])


def governed(plant, governor=None, reference=1.0, period=0.05, name="servo"):
    """r >> gov >> hold >> plant, without constraints."""
    d = rg.Diagram(name)
    source = reference if isinstance(reference, rg.Block) else blocks.Constant(reference)
    v = d.add("r", source) >> d.add("gov", governor or blocks.ReferenceGovernor())
    v >> d.add("hold", blocks.ZeroOrderHold(period)) >> d.add("plant", plant)
    return d


def servo(governor=None, reference=1.0, travel=1.1, load=True):
    """A lightly damped servo whose plain step response overshoots by 28 %."""
    d = governed(blocks.StateSpace(*SERVO, np.eye(2), 0), governor, reference)
    y = d["plant"].y
    d.constrain("travel", y[0], lower=-travel, upper=travel)
    if load:
        d.constrain("load", rg.Uncertain(1.0, rel=0.2, name="k") * y[0] ** 3 + y[1], upper=2.0)
    return d


def pushed(disturbance, governor=None):
    """The servo with a force on it."""
    d = rg.Diagram("pushed")
    plant = d.add("plant", blocks.StateSpace(SERVO[0], [[0, 0], [16, 1]], np.eye(2)))
    v = d.add("r", blocks.Constant(2.0)) >> d.add(
        "gov", governor or blocks.ReferenceGovernor(dt=0.05)
    )
    v >> plant.u[0]
    d.add("w", disturbance) >> plant.u[1]
    d.constrain("travel", plant.y[0], -1, 1)
    return d
