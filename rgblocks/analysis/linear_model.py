"""A linear system with named signals, and its form in other libraries."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from rgblocks.export.formats import optional
from rgblocks.sets.polynomials import Array

if TYPE_CHECKING:
    import control
    import scipy.signal


@dataclass(frozen=True, eq=False)
class LinearModel:
    """dx/dt = A x + B u, or x+ = A x + B u every `dt` seconds; y = C x + D u."""

    A: Array
    B: Array
    C: Array
    D: Array
    dt: float | None
    states: list[str]
    inputs: list[str]
    outputs: list[str]

    def to_control(self) -> control.StateSpace:
        """As a python-control StateSpace. It forbids dots in names, so they become underscores."""
        names = {}
        for kind in ("states", "inputs", "outputs"):
            labels = [name.replace(".", "_") for name in getattr(self, kind)]
            names[kind] = labels if len(set(labels)) == len(labels) else len(labels)
        return optional("control", "control").ss(
            self.A, self.B, self.C, self.D, self.dt or 0, **names
        )

    def to_scipy(self) -> scipy.signal.StateSpace:
        """As a scipy.signal.StateSpace."""
        from scipy.signal import StateSpace

        if self.dt:
            return StateSpace(self.A, self.B, self.C, self.D, dt=self.dt)
        return StateSpace(self.A, self.B, self.C, self.D)
