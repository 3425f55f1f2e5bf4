"""Estimators of the unknown term q in y'' = scale q + b u."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from rgblocks import Block, Bounds, DesignModel, nominal
from rgblocks.blocks.checks import certain, positive, scalar
from rgblocks.errors import InputError
from rgblocks.hints import Equations, Number, Values

# Derivatives 0 to 4 of the weight 30 s^2 (1 - s)^2 where a value enters the window and leaves it.
_ENTERING = np.array([0.0, 0.0, 60.0, -360.0, 720.0])
_LEAVING = np.abs(_ENTERING)


class IdealEstimator(Block):
    """estimate = truth + w, for any w within +-error.

    Args:
        error: The bound on w, in the unit of `truth`. A run draws w. Default 0.
    """

    error: float = 0.0

    inputs = ("truth",)
    outputs = ("estimate",)

    def __post_init__(self) -> None:
        positive(self, "error", or_zero=True)
        if not isinstance(self.error, float) or self.error:
            self.disturbances = {"w": Bounds.box(-self.error, self.error, "IdealEstimator")}

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return {"estimate": u.truth + (u.w if self.disturbances else 0.0)}


class WindowEstimator(Block):
    """The algebraic sliding-window estimator of q in y'' = scale q + b u.

    With T = window and s the time since t - T,

        scale estimate = 60 / T^5 integral of (T^2 - 6 T s + 6 s^2) y - b s^2 (T - s)^2 u / 2 ds.

    The integral is realised exactly, by a chain of integrators that each value enters and, T
    later, leaves. A second chain restarts every T and then replaces the first, so that rounding
    cannot build up.

    The input `truth` is the real q. The compiler takes the estimate to be within `error` of it,
    and a run checks that. The estimator itself reads it once: the loop is taken to have been in
    trim before t = 0, so the estimate is q(0) until the first window is full.

    Args:
        b: The factor of u in y'', in y's unit per s^2 and per unit of u.
        window: The window's length T, in s.
        scale: The factor of q in y'', in y's unit per s^2 and per unit of q. Default 1.
        error: The claimed bound on the estimate's error, in q's unit. Default 0: the compiler
            takes the estimate as perfect, and warns that nothing is guaranteed.
    """

    b: Number
    window: float
    scale: Number = 1.0
    error: float = 0.0

    inputs = ("y", "u", "truth")
    outputs = ("estimate",)
    states = {"chain": np.zeros(5), "fresh": np.zeros(5), "trim": 0.0, "started": 0.0, "full": 0.0}

    def __post_init__(self) -> None:
        scalar(self, "b", "scale")
        positive(self, "window")
        certain(self, "window")
        positive(self, "error", or_zero=True)
        if nominal(self.scale) == 0:
            raise InputError("WindowEstimator: scale is 0. Give the factor of q in y''.")
        self.dt = self.window
        self.delays = {"old_y": ("y", self.window, 0.0), "old_u": ("u", self.window, 0.0)}

    def _feed(self, weights: NDArray[np.float64], y: Number, u: Number) -> NDArray[np.float64]:
        return np.append(weights[2:], [0.0, 0.0]) * y / self.window**2 - weights * (self.b * u)

    def _trim(self, x: Values, u: Values) -> Number:
        trim: Number = x.started * x.trim + (1 - x.started) * u.truth
        return trim

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return {"estimate": x.full * x.chain[0] / self.scale + (1 - x.full) * self._trim(x, u)}

    def derivative(self, t: float, x: Values, u: Values) -> Equations:
        entering, leaving = self._feed(_ENTERING, u.y, u.u), self._feed(_LEAVING, u.old_y, u.old_u)
        return {
            "chain": (np.append(x.chain[1:], 0.0) + entering - leaving) / self.window,
            "fresh": (np.append(x.fresh[1:], 0.0) + entering) / self.window,
        }

    def update(self, t: float, x: Values, u: Values) -> Equations:
        first_window = {"trim": self._trim(x, u), "started": 1.0, "full": x.started}
        return {"chain": x.fresh, "fresh": np.zeros(5), **first_window}

    def design_model(self) -> DesignModel:
        return DesignModel(IdealEstimator(), self.error)
