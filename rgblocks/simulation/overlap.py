"""Steps that are longer than a delay, and so read their own result.

Such a step is taken on a guess of the delayed signals, then again on what it gave, until the two
agree. What it gave is then the history's piece for that step.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from rgblocks.simulation.dense import NODES, Array, Polynomials, basis, fit, slope_at, value_at
from rgblocks.simulation.history import History, Taps, sampled
from rgblocks.simulation.motion import ROUNDING, extent
from rgblocks.simulation.steppers import Step

# A step of fewer delays than this does not repay its rounds.
LEAST_OVERLAP = 8.0
MOST_ROUNDS = 12
# The last piece is carried on as a polynomial for up to this many times its length.
TRUSTED_AHEAD = 2.5
_AT_NODES = basis(NODES)


class Overlap:
    """`reach` is the longest such step to try. `span` is the stepper's, which rounds must spare."""

    def __init__(self, history: History, taps: Taps, span: list[float], rtol: float) -> None:
        self.reach = math.inf
        self._history, self._taps, self._span, self._rtol = history, taps, span, rtol
        self._lag = min(history.lags)

    def pays(self, t: float, x: list[float], room: float, h: float) -> bool:
        """Whether to try one from `t`, with this much `room` and a stepper that allows `h`."""
        # A step that the delay has cut short lets h grow to 6 of its kind, and no further.
        if room < LEAST_OVERLAP * self._lag or h < 5 * self._lag:
            return False
        if self.reach < LEAST_OVERLAP * self._lag:
            self.reach *= 1.03
            return False
        return not self._history.jumped(self._taps(t, x))

    def step(self, t: float, stop: float, attempt: Callable[[float], Step]) -> Step | None:
        """None if the rounds do not settle, or no one piece follows the signals."""
        history, span, last_change = self._history, list(self._span), math.inf
        length, pieces = stop - t, self._guess(t, stop - t)
        for rounds in range(MOST_ROUNDS):
            history.add(t, length, pieces)
            step = stop, _, polynomials = attempt(stop)
            values = sampled(self._taps, t, stop - t, t, stop, polynomials, is_last=True)
            history.drop_last()
            weights = _AT_NODES if stop - t == length else basis(NODES * (stop - t) / length)
            change = self._change(values, weights @ np.array(pieces).T)
            length, pieces = stop - t, fit(values).T.tolist()
            if change <= 1 and history.follows(pieces, lenient=False):
                history.add(t, length, pieces)
                self.reach = max(self.reach, 2 * length) if rounds < MOST_ROUNDS / 2 else length
                return step
            self._span[:] = span
            if not 1 < change < last_change:
                break
            last_change = change if rounds else math.inf
        self.reach = length / 3
        return None

    def _guess(self, t: float, length: float) -> Polynomials:
        start, own, pieces = self._history.last_piece()
        s = (t - start) / own
        if length > TRUSTED_AHEAD * own:
            return [[value_at(p, s), slope_at(p, s) * length / own, *[0.0] * 6] for p in pieces]
        return fit(basis(s + NODES * length / own) @ np.array(pieces).T).T.tolist()  # type: ignore[no-any-return]

    def _change(self, values: Array, before: Array) -> float:
        """Between two rounds, as a share of what may be left."""
        history, worst = self._history, 0.0
        gaps, lows, highs = (
            a.tolist() for a in (abs(values - before).max(0), values.min(0), values.max(0))
        )
        for i, gap in enumerate(gaps):
            low, high = min(lows[i], history.lows[i]), max(highs[i], history.highs[i])
            rounding = 8 * ROUNDING * max(high, -low, history.magnitudes[i])
            allowed = 0.1 * self._rtol * extent(low, high) + rounding
            share = gap / max(allowed, 1e-3 * history.noise[i])
            worst = max(worst, share) if share == share else math.inf
        return worst
