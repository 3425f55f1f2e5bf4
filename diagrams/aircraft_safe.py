"""The aircraft with its limits kept at all times, under the real estimator."""

from __future__ import annotations

import rgblocks as rg
from rgblocks import blocks
from rgblocks.diagrams import aircraft

T_END = 1.5


def build(reference: float = 0.0, alpha0: float = 14 * aircraft.DEGREE) -> rg.Diagram:
    """The `aircraft` with an extended command governor and a bound on the estimate's error.

    The estimate lags the lift by a window at most. The lift's slope is at most 1.032e7 N/rad and
    alpha_dot is under 1.35 rad/s in the set, so 28 kN covers the error of a 2 ms window.

    Args:
        reference: The angle of attack to reach, in rad. Default 0.
        alpha0: The angle of attack at t = 0, in rad. Default 0.2443, which is 14 degrees.
    """
    d = aircraft.build(window=0.002, error=2.8e4, reference=reference, alpha0=alpha0)
    d = d.replace("gov", blocks.ExtendedCommandGovernor(horizon=10, decay=0.85, tracking=20.0))
    d.name = "aircraft_safe"
    return d
