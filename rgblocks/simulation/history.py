"""The recent past of delayed signals, a polynomial for each step."""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from typing import Any

import numpy as np

from rgblocks.simulation.dense import Array, fit, value_at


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

    def past(self, index: int, t: float) -> Any:
        then = t - self.lags[index]
        # At a jump the later value is in force.
        position = bisect.bisect_right(self._starts, then + 1e-14 * t) - 1
        if position < 0:
            return self._before[index]
        length, polynomials = self._steps[position]
        return value_at(polynomials[index], (then - self._starts[position]) / length)

    def record(self, start: float, end: float, values: Array) -> list[float]:
        """Store one step's values at the nodes. Returns when any jump at `start` comes out."""
        polynomials = fit(values).swapaxes(0, 1)
        self._starts.append(start)
        self._steps.append((end - start, polynomials.tolist() if values.ndim == 2 else polynomials))
        last, self._last = self._last, values[-1]
        if last is None:
            return [start + lag for lag in self.lags]
        jumped = np.abs(values[0] - last) > 1e-9 * np.abs(last)
        return [start + lag for lag, jump in zip(self.lags, jumped, strict=True) if jump.any()]

    def forget_before(self, t: float) -> None:
        keep = max(bisect.bisect_right(self._starts, t - max(self.lags)) - 2, 0)
        del self._starts[:keep], self._steps[:keep]
