"""The paper's sampled aircraft with a disturbance that fits: x+ = A x + B v + Bw w."""

from __future__ import annotations

import numpy as np

import rgblocks as rg
from rgblocks import blocks
from rgblocks.diagrams import aircraft

T_END = 2.0


def build(
    bound: float = 0.002, Bw: tuple[float, float] = (0, 1), governor: bool = True
) -> rg.Diagram:
    """As in the paper, w acts on the sampled closed loop, so that is the plant here.

    A, B, the controller and the lift's coefficients all come from the `aircraft` diagram.

    Args:
        bound: The bound on the size of w, in rad/s if `Bw` is left alone. Default 0.002.
        Bw: What a unit of w adds to alpha (rad) and alpha_dot (rad/s) in a sample. Default (0, 1).
        governor: Whether the loop has its governor. Default True.
    """
    paper = aircraft.build(estimator="ideal", governor=False)
    loop, wing = paper.compile(), paper.block("plant")
    start = [wing.alpha0, 0.0]
    sampled = blocks.StateSpace(
        loop.A, np.column_stack([loop.B, Bw]), np.eye(2), x0=start, dt=loop.dt
    )

    d = rg.Diagram("aircraft_disturbed")
    command = d.add("r", blocks.Constant(0.0))
    if governor:
        command >>= d.add("gov", blocks.ReferenceGovernor(0.98))
    plant, ctrl = d.add("plant", sampled), d.add("ctrl", paper.block("ctrl"))
    lift = d.add("lift", blocks.Polynomial([-wing.l3, 0, wing.l1, wing.l0]))
    command >> plant.u[0]
    d.add("w", blocks.Disturbance(-bound, bound, loop.dt)) >> plant.u[1]
    command >> ctrl.r
    plant.y[0] >> ctrl.y
    plant.y[1] >> ctrl.y_dot
    plant.y[0] >> lift >> ctrl.estimate

    for name, signal, unit in (("stall", plant.y[0], "rad"), ("elevator", ctrl.u, "N")):
        d.constrain(
            name, signal, paper.constraints[name].lower, paper.constraints[name].upper, unit
        )
    return d
