"""The recent past of delayed signals, a polynomial for each step."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from rgblocks.simulation.dense import (
    NODES,
    Array,
    Polynomials,
    basis,
    fit,
    slope_at,
    time_slack,
    value_at,
)
from rgblocks.simulation.motion import NUDGE, extent

PIECES_A_STEP = 3
MAX_PIECES = 4096
_AT_NODES = basis(NODES)


Taps = Callable[[float, Sequence[float]], Sequence[float]]


def sampled(
    taps: Taps,
    start: float,
    length: float,
    early: float,
    late: float,
    polynomials: Polynomials,
    is_last: bool,
) -> Array:
    """The signals at the nodes of a part of a step. The last part ends before any jump."""
    times = (early + (late - early) * NODES).tolist()
    if is_last:
        times[-1] -= 4 * time_slack(late)
    weights = _AT_NODES
    if late - early != length:
        weights = basis((early - start + (late - early) * NODES) / length)
    states = weights.dot(np.array(polynomials).reshape(-1, 8).T)
    return np.array(list(map(taps, times, states.tolist())))


class History:
    """Looks signals up `lags[i]` seconds back. Before t = 0 they were at `before[i]`.

    `lows` and `highs` are their ranges so far, and `last` their values at the end of the record.
    `magnitudes` are the sizes of the numbers from which they are computed.
    """

    def __init__(self, lags: Sequence[float], before: Sequence[float]) -> None:
        self.lags, self._before = lags, before
        self.magnitudes, self._nudges = [0.0] * len(lags), [0.0] * len(lags)
        self._starts: list[float] = []
        self._steps: list[tuple[float, Polynomials]] = []
        self.last: Sequence[float] | None = None
        self.lows, self.highs = [math.inf] * len(lags), [-math.inf] * len(lags)
        self.noise = [1e-290] * len(lags)

    def past(self, index: int, t: float) -> float:
        then = t - self.lags[index]
        # At a jump the later value is in force.
        position = bisect.bisect_right(self._starts, then + 1e-14 * t) - 1
        if position < 0:
            return self._before[index]
        length, polynomials = self._steps[position]
        s = (then - self._starts[position]) / length
        return value_at(polynomials[index], s) + self._nudges[index]

    def past_slope(self, index: int, t: float) -> float:
        then = t - self.lags[index]
        position = bisect.bisect_right(self._starts, then + 1e-14 * t) - 1
        if position < 0:
            return 0.0
        length, polynomials = self._steps[position]
        return slope_at(polynomials[index], (then - self._starts[position]) / length) / length

    def measure(self, taps: Taps, t: float, x: list[float]) -> None:
        """Find the magnitudes. Of a move each way the lesser counts, in case one meets a jump."""
        here, total = np.array(taps(t, x)), np.zeros(len(self.lags))
        for i, value in enumerate(x):
            moved = [taps(t, [*x[:i], value * (1 + s), *x[i + 1 :]]) for s in (NUDGE, -NUDGE)]
            total += np.abs(moved - here).min(axis=0)
        self.magnitudes = np.where(np.isfinite(total), total / NUDGE, 0.0).tolist()

    def nudged(self) -> Iterator[None]:
        """Move what each delay gives in turn."""
        for i, sizes in enumerate(zip(self.magnitudes, self.lows, self.highs, strict=True)):
            self._nudges[i] = NUDGE * max(sizes[0], -sizes[1], sizes[2])
            yield
            self._nudges[i] = 0.0

    def horizon(self, t: float) -> float:
        """How far a step from `t` may go and still see all that comes out of the delays."""
        found = math.inf
        for lag in self.lags:
            ahead = bisect.bisect_right(self._starts, t - lag + 1e-12 * t) + PIECES_A_STEP - 1
            if ahead < len(self._starts):
                found = min(found, self._starts[ahead] + lag)
        return found

    def remember(
        self,
        start: float,
        length: float,
        end: float,
        polynomials: Polynomials,
        taps: Taps,
    ) -> list[float]:
        """Record the signals `taps` over a step that is valid up to `end`, in as many pieces as
        they need. Returns the times at which any jumps in them come out."""
        early, ends, budget, arrivals = start, [end], MAX_PIECES, list[float]()
        while ends:
            late = ends[-1]
            values = sampled(taps, start, length, early, late, polynomials, len(ends) == 1)
            fitted = fit(values).T.tolist()
            shortest = late - early < 1e-9 * length + 1000 * time_slack(late)
            if shortest or self.follows(fitted, lenient=budget <= 0):
                arrivals += [early + lag for lag in self.jumped(values[0].tolist())]
                self.add(early, late - early, fitted)
                self.last, early = values[-1].tolist(), ends.pop()
            else:
                ends.append((early + late) / 2)
                budget -= 1
        return arrivals

    def add(self, start: float, length: float, polynomials: Polynomials) -> None:
        self._starts.append(start)
        self._steps.append((length, polynomials))

    def drop_last(self) -> None:
        del self._starts[-1], self._steps[-1]

    def last_piece(self) -> tuple[float, float, Polynomials]:
        return self._starts[-1], *self._steps[-1]

    def follows(self, polynomials: Polynomials, lenient: bool) -> bool:
        """Whether each polynomial follows its signal to about 1e-9 of the signal's extent.

        With `lenient`, what is left is taken for rounding noise and is let pass from then on.
        """
        for i, (start, change, *_, sixth, seventh) in enumerate(polynomials):
            low = self.lows[i] = min(self.lows[i], start, start + change)
            high = self.highs[i] = max(self.highs[i], start, start + change)
            tail = abs(sixth) + abs(seventh)
            if tail > 1e-3 * max(extent(low, high, 1e-8), 1e-8 * self.magnitudes[i], self.noise[i]):
                if not lenient:
                    return False
                self.noise[i] = 1e4 * tail
        return True

    def jumped(self, values: Sequence[float]) -> Sequence[float]:
        """The lags of the signals that do not go on from where they were."""
        if self.last is None:
            return self.lags
        signals = zip(
            self.lags, values, self.last, self.lows, self.highs, self.magnitudes, strict=True
        )
        return [
            lag
            for lag, value, last, low, high, magnitude in signals
            if abs(value - last)
            > max(1e-9 * min(abs(last), extent(low, high, 1e-5)), 1e-14 * magnitude)
        ]

    def forget_before(self, t: float) -> None:
        keep = max(bisect.bisect_right(self._starts, t - max(self.lags)) - 2, 0)
        del self._starts[:keep], self._steps[:keep]
