"""The paper's aircraft under dynamic inversion; its limits hold at the samples only."""

from __future__ import annotations

import math

import rgblocks as rg
from rgblocks import blocks
from rgblocks.errors import require_choice

T_END = 2.0
DEGREE = math.pi / 180
D1, D2, J = 8.0, 40.0, 4.5e6


def build(
    decay: float = 0.98,
    estimator: str = "window",
    error: float = 0.0,
    reference: float = 0.0,
    alpha0: float = 14 * DEGREE,
    governor: bool = True,
    window: float = 0.01,
) -> rg.Diagram:
    """The paper's loop, with each of the lift's three coefficients uncertain by 20 %.

    Args:
        decay: The governor's decay at each tick. Default 0.98.
        estimator: The lift's estimator, "window" or "ideal". Default "window".
        error: The bound on the estimate's error, in N. Default 0.
        reference: The angle of attack to reach, in rad. Default 0.
        alpha0: The angle of attack at t = 0, in rad. Default 0.2443, which is 14 degrees.
        governor: Whether the loop has its governor. Default True.
        window: The estimator's window, in s. Default 0.01.
    """
    require_choice("estimator", estimator, ("window", "ideal"))
    l0 = rg.Uncertain(2.5e5, rel=0.2, name="l0")
    l1 = rg.Uncertain(8.6e6, rel=0.2, name="l1")
    l3 = rg.Uncertain(4.35e7, rel=0.2, name="l3")

    d = rg.Diagram("aircraft")
    command = d.add("r", blocks.Constant(reference))
    if governor:
        command >>= d.add("gov", blocks.ReferenceGovernor(decay, enforce="samples"))
    hold = d.add("hold", blocks.ZeroOrderHold(0.01))
    ctrl = d.add("ctrl", blocks.DynamicInversion(kp=5.2e7, kd=7.6e6, gain=D1 / D2))
    plant = d.add("plant", blocks.Aircraft(l0=l0, l1=l1, l3=l3, d1=D1, d2=D2, J=J, alpha0=alpha0))
    if estimator == "window":
        est = d.add("est", blocks.WindowEstimator(D2 / J, window, scale=-D1 / J, error=error))
        plant.alpha >> est.y
        ctrl.u >> est.u
    else:
        est = d.add("est", blocks.IdealEstimator(error))

    command >> hold >> ctrl.r >> plant
    plant.alpha >> ctrl.y
    plant.alpha_dot >> ctrl.y_dot
    plant.lift >> est.truth >> ctrl.estimate

    d.constrain("stall", plant.alpha, lower=-0.2 * DEGREE, upper=14.7 * DEGREE)
    d.constrain("elevator", ctrl.u, lower=-4e5, upper=4e5, unit="N")
    return d
