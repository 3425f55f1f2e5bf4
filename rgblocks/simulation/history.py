"""The recent past of delayed signals, a polynomial for each step."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rgblocks.simulation.dense import Array, value_at
from rgblocks.simulation.motion import extent

_PIECES_A_STEP = 3


def time_slack(t: float) -> float:
    """How far apart two computed times may be and still mean the same instant."""
    return 1e-14 * t + 1e-18


class History:
    """Looks signals up `lags[i]` seconds back. Before t = 0 they were at `before[i]`."""

    def __init__(self, lags: Sequence[float], before: Sequence[Any]) -> None:
        self.lags, self._before = lags, before
        self._starts: list[float] = []
        self._steps: list[tuple[float, Any]] = []
        self._last: Array | None = None
        self._lows, self._highs = [math.inf] * len(lags), [-math.inf] * len(lags)
        self._noise = [1e-290] * len(lags)

    def past(self, index: int, t: float) -> Any:
        then = t - self.lags[index]
        # At a jump the later value is in force.
        position = bisect.bisect_right(self._starts, then + 1e-14 * t) - 1
        if position < 0:
            return self._before[index]
        length, polynomials = self._steps[position]
        return value_at(polynomials[index], (then - self._starts[position]) / length)

    def horizon(self, t: float) -> float:
        """How far a step from `t` may go and still see all that comes out of the delays."""
        found = math.inf
        for lag in self.lags:
            ahead = bisect.bisect_right(self._starts, t - lag + 1e-12 * t) + _PIECES_A_STEP - 1
            if ahead < len(self._starts):
                found = min(found, self._starts[ahead] + lag)
        return found

    def resolves(self, polynomials: Array, lenient: bool) -> bool:
        """Whether each polynomial follows its signal to about 1e-9 of the signal's extent.

        With `lenient`, what is left is taken for rounding noise and is let pass from then on.
        """
        rows = polynomials.reshape(len(polynomials), 8, -1).swapaxes(1, 2).tolist()
        for i, lanes in enumerate(rows):
            ends = [end for start, change, *_ in lanes for end in (start, start + change)]
            self._lows[i], self._highs[i] = min(self._lows[i], *ends), max(self._highs[i], *ends)
            tail = max(abs(sixth) + abs(seventh) for *_, sixth, seventh in lanes)
            if tail > 1e-3 * max(extent(self._lows[i], self._highs[i], 1e-8), self._noise[i]):
                if not lenient:
                    return False
                self._noise[i] = 1e4 * tail
        return True

    def record(self, start: float, end: float, values: Array, polynomials: Array) -> list[float]:
        """Store the fit to `values` at the nodes. Returns when any jump at `start` comes out."""
        self._starts.append(start)
        self._steps.append((end - start, polynomials.tolist() if values.ndim == 2 else polynomials))
        last, self._last = self._last, values[-1]
        if last is None:
            return [start + lag for lag in self.lags]
        extents = [extent(*ends, 1e-5) for ends in zip(self._lows, self._highs, strict=True)]
        jumped = np.abs(values[0] - last) > 1e-9 * np.minimum(np.abs(last).T, extents).T
        return [start + lag for lag, jump in zip(self.lags, jumped, strict=True) if jump.any()]

    def forget_before(self, t: float) -> None:
        keep = max(bisect.bisect_right(self._starts, t - max(self.lags)) - 2, 0)
        del self._starts[:keep], self._steps[:keep]
