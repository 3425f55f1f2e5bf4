"""Reference governors, from r to v. The compiler feeds each the whole state of its loop."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rgblocks import GovernorBlock, governors
from rgblocks.blocks.checks import array, count, positive
from rgblocks.errors import InputError


def _weights(block: GovernorBlock, design: governors.Design) -> NDArray[np.float64] | None:
    if block.weights is not None and len(block.weights) != design.prediction.width:
        raise InputError(
            f"{type(block).__name__} has {len(block.weights)} weights for"
            f" {design.prediction.width} reference(s). Give one for each."
        )
    weights: NDArray[np.float64] | None = block.weights
    return weights


def _check_weights(block: GovernorBlock) -> None:
    if block.weights is not None and not all(array(block, "weights", None) > 0):
        raise InputError(f"{type(block).__name__}: give weights above 0.")


class ReferenceGovernor(GovernorBlock):
    """Moves v straight towards r, as far at each tick as is safe for ever.

    v(k) = r + (1 - lambda) decay (v(k-1) - r), for the largest admissible lambda in [0, 1]. An r
    that is not a safe steady command is replaced by the nearest one.

    Args:
        decay: The factor by which v - r is planned to shrink at each tick, above 0 and up to 1.
            Default 1: v is planned to stay.
        margin: The fraction of each limit's scale that a steady state must leave free. Default
            1e-3.
        dt: The governor's period, in s. Default None: that of the slowest clock in the loop.
        enforce: When the limits hold: "always", or "samples" for the ticks only. Default "always".
        estimates: Bounds on an estimate's error by state, in the states' units, as in `{"plant.x":
            [0.01, 0.1]}`. It adds the input `x_hat`, from which the governor reads those states.
            Default None: it reads the true state.
    """

    decay: float = 1.0
    margin: float = 1e-3
    dt: float | None = None
    enforce: str = "always"

    def __post_init__(self) -> None:
        super().__post_init__()
        positive(self, "decay")
        if self.decay > 1:
            raise InputError(f"ReferenceGovernor: decay is {self.decay:g}. Give 0 < decay <= 1.")

    def prediction(self, width: int) -> governors.Prediction:
        return governors.Prediction.decaying(width, self.decay)

    def law(self, design: governors.Design) -> governors.Governor:
        return governors.ScalarGovernor(design)


class CommandGovernor(GovernorBlock):
    """Picks the admissible constant command v nearest to r, by a QP at each tick.

    Args:
        weights: A number above 0 for each reference, to weigh its (v - r)^2. Default None: equal.
        margin: The fraction of each limit's scale that a steady state must leave free. Default
            1e-3.
        dt: The governor's period, in s. Default None: that of the slowest clock in the loop.
        enforce: When the limits hold: "always", or "samples" for the ticks only. Default "always".
        estimates: Bounds on an estimate's error by state, in the states' units, as in `{"plant.x":
            [0.01, 0.1]}`. It adds the input `x_hat`, from which the governor reads those states.
            Default None: it reads the true state.
    """

    weights: Any = None
    margin: float = 1e-3
    dt: float | None = None
    enforce: str = "always"

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_weights(self)

    def prediction(self, width: int) -> governors.Prediction:
        return governors.Prediction.decaying(width, 1.0)

    def law(self, design: governors.Design) -> governors.Governor:
        return governors.CommandGovernor(design, _weights(self, design))


class ExtendedCommandGovernor(GovernorBlock):
    """Plans v as a steady value plus a decaying sequence, by a QP at each tick.

    The sequence is a sum of `horizon` Laguerre sequences with the pole `decay`. With decay = 0
    those are simply the next `horizon` commands; a larger decay stretches them over about horizon
    (1 + decay) / (1 - decay) samples.

    Args:
        horizon: The number of sequences, from 2 to 50. Default 6.
        decay: Their pole, from 0 to below 1. Default 0.7.
        tracking: The weight of the loop's response in the cost. Above 0, v may go past r so that
            the loop gets there sooner. Default 0: r passes unchanged whenever it is admissible.
        weights: A number above 0 for each reference, to weigh its (v - r)^2. Default None: equal.
        margin: The fraction of each limit's scale that a steady state must leave free. Default
            1e-3.
        dt: The governor's period, in s. Default None: that of the slowest clock in the loop.
        enforce: When the limits hold: "always", or "samples" for the ticks only. Default "always".
        estimates: Bounds on an estimate's error by state, in the states' units, as in `{"plant.x":
            [0.01, 0.1]}`. It adds the input `x_hat`, from which the governor reads those states.
            Default None: it reads the true state.
    """

    horizon: int = 6
    decay: float = 0.7
    tracking: float = 0.0
    weights: Any = None
    margin: float = 1e-3
    dt: float | None = None
    enforce: str = "always"

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_weights(self)
        count(self, "horizon", 50, least=2)
        positive(self, "decay", "tracking", or_zero=True)
        if self.decay >= 1:
            raise InputError(f"ExtendedCommandGovernor: decay is {self.decay:g}. Give one below 1.")

    def prediction(self, width: int) -> governors.Prediction:
        return governors.Prediction.laguerre(width, self.horizon, self.decay)

    def law(self, design: governors.Design) -> governors.Governor:
        return governors.CommandGovernor(design, _weights(self, design), self.tracking)
