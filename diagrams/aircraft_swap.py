"""The aircraft under dynamic inversion, PID or LQR, each one replace() apart."""

from __future__ import annotations

import numpy as np

import rgblocks as rg
from rgblocks import blocks
from rgblocks.diagrams import aircraft
from rgblocks.diagrams.aircraft import D1, D2, DEGREE, J
from rgblocks.errors import require_choice

T_END = 2.0
CONTROLLERS = ("inversion", "pid", "lqr")


def build(controller: str = "pid", reference: float = 4 * DEGREE) -> rg.Diagram:
    """PID and LQR do not cancel the lift. Its cubic term is bounded as a disturbance.

    Args:
        controller: "inversion", "pid" or "lqr". Default "pid".
        reference: The angle of attack to reach, in rad. Default 0.06981, which is 4 degrees.
    """
    require_choice("controller", controller, CONTROLLERS)
    d = aircraft.build(estimator="ideal", reference=reference, alpha0=0.0)
    d = d.replace("gov", blocks.ReferenceGovernor())
    d.name = f"aircraft_{controller}"
    if controller == "pid":
        return d.replace("ctrl", blocks.SetpointPID(kp=8e7, ki=2.4e8, kd=9e6, lag=0.005))
    if controller == "lqr":
        slope = 8.6e6 * D1 / J
        K = blocks.lqr([[0, 1], [-slope, 0]], [0, D2 / J], np.diag([1.0, 0.004]), 2e-16)
        hold_steady = K[0, 0] + slope * J / D2
        return d.replace("ctrl", blocks.StateFeedback(K, hold_steady, 5e4, ports=["y", "y_dot"]))
    return d


def variants() -> dict[str, rg.Diagram]:
    """The diagram under each controller, by name, for `rg.compare`."""
    return {controller: build(controller) for controller in CONTROLLERS}
