"""Walking along a loop's steady states, to chart them and find where they stop being safe."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from rgblocks.errors import EmptySetError, ExtractionError, UnstableLoopError
from rgblocks.sets.polynomials import Array
from rgblocks.sets.tube.charts import LocalMotion
from rgblocks.sets.tube.kernel import Chart, Kernel
from rgblocks.sets.tube.rests import Tangent, moved_to, resting_point, settled
from rgblocks.sets.tube.steady import SteadyCommands
from rgblocks.sets.tube.tape import Tape

_MOST_STATIONS = 48
# A walk that gets this many strides away has met no end.
_ENDLESS = 1e6
# A station's chart serves until the loop's matrix has changed by this share.
_CHANGE = 0.35
UNSTABLE, NO_REST = "the loop is unstable", "the loop has no rest state"


@dataclass(frozen=True, eq=False)
class Station:
    rest: Tangent
    chart: Chart


@dataclass(frozen=True, eq=False)
class Line:
    """Stations in order along one command's axis, and why they end, below and above.

    An end without a reason is endless.
    """

    axis: int
    stations: list[Station]
    reasons: tuple[str, str]


class Survey:
    """`base` is a stable rest within the limits: the one nearest to the start, if that has one."""

    def __init__(self, tape: Tape, x: Array, reference: Array, margin: float) -> None:
        self.tape, self._reference = tape, reference
        self.kernel = Kernel(tape, np.ones(len(tape.bounds)))
        first = self._stable_rest(x)
        self.strides = self._strides(first)
        self.kernel = Kernel(tape, self._scales(first))
        self.steady = SteadyCommands(self.kernel, self.strides, margin)
        roomy = SteadyCommands(self.kernel, self.strides, 2 * margin)
        base = roomy.nearest(first.rest, first.rest.v, np.ones(tape.commands))
        if not self.steady.holds(base):
            name = tape.limit_of(self.steady.excess(base))
            raise EmptySetError(
                f"No steady command was found that keeps constraint {name!r} with the"
                " governor's margin. Widen that limit."
            )
        self.base = self.station(base) or Station(
            first.rest, first.chart(self.strides, self.kernel.scales)
        )

    def _rests_near(self, x: Array) -> Iterator[Tangent]:
        kernel, tape, r = self.kernel, self.tape, np.clip(self._reference, -1e12, 1e12)
        points = [resting_point(kernel, x, guess) for guess in (0 * r, r)]
        for point in points:
            if rest := settled(kernel, point):
                yield rest
        own = slice(tape.states, tape.states + tape.commands)
        for share in (1.0, 0.5, 0.25, 0.1, -0.25):
            point = points[0].copy()
            point[own] += share * (r - point[own])
            if rest := settled(kernel, point):
                yield rest

    def _stable_rest(self, x: Array) -> LocalMotion:
        unstable = []
        for rest in self._rests_near(x):
            if (motion := LocalMotion(rest)).is_stable:
                return motion
            unstable.append(rest)
        if not unstable:
            raise ExtractionError(
                "No rest state of the loop was found from its initial state. Start it near one."
            )
        raise UnstableLoopError(
            f"The loop is not stable at its rest under v = {listed(unstable[0].v)}, nor at any"
            " other that was tried. Stabilise the loop."
        )

    def _strides(self, motion: LocalMotion) -> Array:
        """The step of each command that uses up the nearest limit that the start does not touch."""
        rest, tape = motion.rest, self.tape
        rooms = _rooms(rest)
        peaks = np.repeat(motion.limit_peaks(), 2, axis=0)
        with np.errstate(all="ignore"):
            steps = np.nan_to_num(rooms[:, None] / peaks, nan=np.inf, posinf=np.inf)
        own = np.maximum(np.minimum(np.abs(self._reference - rest.v), 1e12), np.abs(rest.v))
        usual = float(own.max()) or 1.0
        steps[steps <= np.maximum(1e-9 * own, 1e-13 * usual)] = np.inf
        return np.array(
            [
                step if step <= 10 * usual else self._widened(rest, way, 10 * usual, step)
                for way, step in zip(np.eye(tape.commands), steps.min(axis=0), strict=True)
            ]
        )

    def _widened(self, rest: Tangent, way: Array, stride: float, step: float) -> float:
        """A flat limit gives a `step` that is too long, so `stride` stands in for it. But that may
        be tiny only for its unit, and then grows for as long as the limits stay nearly linear."""
        rooms = _rooms(rest)
        rooms[rooms == 0] = np.inf

        def bend(size: float) -> float:
            ends = [moved_to(self.kernel, rest, rest.v + side * size * way) for side in (-1, 1)]
            gaps = [self._off_forecast(rest, end) / rooms for end in ends if end]
            return float(np.max(gaps)) if len(gaps) == 2 else math.inf

        if step < 100 * stride or not bend(stride) < 1e-3:
            return stride
        sizes = np.minimum(stride * 10.0 ** np.arange(13), step).tolist()
        for size, wider in itertools.pairwise(sizes):
            if size == step or not bend(wider) < 0.25:
                return float(size)
        return stride

    def _scales(self, motion: LocalMotion) -> Array:
        """Each side's distance from the start, or a stride's effect; at most half its width."""
        rest, tape = motion.rest, self.tape
        rooms = _rooms(rest)
        moves = np.repeat((motion.limit_peaks() * self.strides).max(axis=1), 2)
        widths = np.repeat(tape.bounds[::2] + tape.bounds[1::2], 2)
        scales = np.minimum(np.maximum(rooms, moves), widths / 2)
        return np.where((scales > 0) & np.isfinite(scales), scales, 1.0)

    def station(self, rest: Tangent) -> Station | None:
        motion = LocalMotion(rest)
        if not motion.is_stable:
            return None
        return Station(rest, motion.chart(self.strides, self.kernel.scales))

    def _next(self, last: Station, v: Array) -> Station | str:
        """The station under v, or why there is none."""
        rest = moved_to(self.kernel, last.rest, v)
        if rest is None:
            return NO_REST
        if not self.steady.holds(rest):
            return f"limit {self.tape.limit_of(self.steady.excess(rest))!r} is met"
        return self.station(rest) or UNSTABLE

    def _surprise(self, old: Tangent, new: Tangent) -> float:
        """How far the limits are from their linear forecast, beside their room. A gap may hide."""
        rooms = self.kernel.scales / 4 - old.over.clip(max=0)
        return float((self._off_forecast(old, new) / rooms).max())

    def _off_forecast(self, old: Tangent, new: Tangent) -> Array:
        tape = self.tape
        forecast = tape.sides(old.limit_gain)[:, : tape.commands] @ (new.v - old.v)
        return np.asarray(np.abs(tape.sides((new.values - old.values)[tape.states :]) - forecast))

    def _walk(self, way: Array) -> tuple[list[Station], str]:
        stations, step, gone = [self.base], 0.5, 0.0
        while len(stations) < _MOST_STATIONS:
            last = stations[-1]
            found = self._next(last, last.rest.v + step * way)
            if isinstance(found, str):
                if found == NO_REST and step > 1e-3 * (gone + 1):
                    step /= 4
                    continue
                more, reason = edge_between(last, step * way, self._next, found)
                return stations[1:] + more, reason
            change = max(_change(last, found), self._surprise(last.rest, found.rest))
            if change > _CHANGE and step > 0.05 * (gone + 0.1):
                step /= 2
                continue
            stations.append(found)
            gone += step
            if gone > _ENDLESS:
                return stations[1:], ""
            step *= 2 if change < _CHANGE / 2 else 1
        return stations[1:], "the search ends"

    def lines(self) -> list[Line]:
        lines = []
        for axis, way in enumerate(np.diag(self.strides)):
            (below, low), (above, high) = self._walk(-way), self._walk(way)
            lines.append(Line(axis, [*below[::-1], self.base, *above], (low, high)))
        return lines


def edge_between(
    good: Station, way: Array, attempt: Callable[[Station, Array], Station | str], reason: str
) -> tuple[list[Station], str]:
    """Stations up to the last on a way whose end fails for `reason`, and why the next one fails."""
    passed = [good]
    for _ in range(14):
        way = way / 2
        found = attempt(passed[-1], passed[-1].rest.v + way)
        if isinstance(found, str):
            reason = found
            continue
        if len(passed) > 1 and _change(passed[-2], found) < _CHANGE:
            passed.pop()
        passed.append(found)
    return passed[1:], reason


def _rooms(rest: Tangent) -> Array:
    """Each side's distance from its limit, at a rest."""
    tape = rest.tape
    return np.asarray(np.abs(tape.sides(rest.values[tape.states :]) - tape.bounds))


def _change(old: Station, new: Station) -> float:
    """Of the loop's matrix in the old chart, or of its time constant."""
    count, chart = old.rest.tape.states, old.chart
    before, after = (
        chart.into @ (s.rest.slopes[:count, :count] * s.rest.tape.flowing[:, None]) @ chart.back
        for s in (old, new)
    )
    matrix = float(np.linalg.norm(after - before)) / (chart.speed or 1.0)
    return max(matrix, abs(math.log(new.chart.settling / chart.settling)) / 2)


def listed(values: Array) -> str:
    return ", ".join(f"{value + 0.0:.6g}" for value in values)
