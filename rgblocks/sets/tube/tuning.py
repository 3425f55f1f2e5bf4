"""Choosing by trial how finely to prove, and finding the steady commands that are then proved."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rgblocks.errors import (
    EmptySetError,
    ExtractionError,
    RgblocksError,
    SizeLimitError,
    UnstableLoopError,
)
from rgblocks.sets.polynomials import Array
from rgblocks.sets.redundancy import Progress
from rgblocks.sets.tube.atlas import Atlas, Effort
from rgblocks.sets.tube.kernel import Carried, Chart, Mode, Status
from rgblocks.sets.tube.rests import moved_to
from rgblocks.sets.tube.survey import UNSTABLE, Line, Station, Survey, edge_between
from rgblocks.sets.tube.tape import Tape

MAX_CELLS = 32
MAX_EVALUATIONS = 60_000
_COARSEST_PACE, _FINEST_PACE = 0.36, 0.04
# Shares of the largest safe step, of which a trial scores the first that it proves.
_SHARES = (0.95, 0.88, 0.75, 0.55, 0.3, 0.1, 0.01)
_GOOD_ENOUGH, _WORTHWHILE = 0.87, 0.04
# A rest counts in a trial if it keeps this share of each limit free.
_ROOMY = 0.03
_MOST_TRIALS, _MOST_CORNERS = 8, 8
# In proofs of the greatest cost: when tuning settles for what it has, and when all work ends.
_TUNING_PROOFS, _MOST_PROOFS = 40, 130
_PATIENCE, _SLOWER = 36, 4
# A step's budget is what a modest processor does in a third of the period, within these proofs.
_OPERATIONS_A_SECOND, _FEWEST_PROOFS, _PROOFS_A_STEP = 2.5e8, 1.3, 3.0
_UNPROVED = "no proof was found"


@dataclass(frozen=True, eq=False)
class _Step:
    """From rest at a station, `way` is the largest step that simulation finds safe."""

    station: Station
    way: Array


def _usual_work(tape: Tape, chart: Chart, pace: float) -> int:
    """A tube that needs more than this is barely contracting, and is better made finer."""
    ticks = 4 * len(tape.ticks) / tape.period if tape.jumps or not tape.always.all() else 0.0
    return int(_PATIENCE * max(chart.settling, tape.period) * (chart.speed / pace + ticks)) + 300


def _evaluation_cost(tape: Tape) -> int:
    """Roughly, in arithmetic operations."""
    count, affine = tape.states, 1 + tape.parameter_count
    width = affine * (affine + 3) // 2 + affine * (count + len(tape.lower))
    return 500 + (3 * len(tape.flow.steps) + 2 * count**2) * width + 14 * count**3


class Tuner:
    """It refuses a loop for which one tube takes over `most_cost` arithmetic operations."""

    def __init__(self, survey: Survey, most_cost: float, progress: Progress) -> None:
        self._survey, self._progress = survey, progress
        self._tape, self._kernel = survey.tape, survey.kernel
        self._dearest = most_cost / _evaluation_cost(survey.tape)
        if _usual_work(survey.tape, survey.base.chart, _COARSEST_PACE) / 4 > self._dearest:
            raise self._too_costly()
        self._lines = survey.lines()
        self._stations = list(dict.fromkeys(s for line in self._lines for s in line.stations))
        self._commands = np.array([station.rest.v for station in self._stations])
        self._starts: dict[tuple[Station, bytes], Array | None] = {}
        self._work = 0

    def _too_costly(self) -> SizeLimitError:
        chart = self._survey.base.chart
        return SizeLimitError(
            f"Tubes would take too long for this loop: it has {self._tape.states} states, and"
            f" settles in about {7 * chart.settling * max(chart.speed, 1 / self._tape.period):.2g}"
            " steps. Simplify it: leave out a fast mode, or a short delay."
        )

    def _carry(
        self, station: Station, v: Array, cells: list[Array], pace: float, mode: Mode
    ) -> list[Carried] | None:
        """Tubes under v from each cell's own rest at the station; None unless all pass."""
        kernel, tape, found, spent = self._kernel, self._tape, [], 0
        distances = np.abs((self._commands - v) / self._survey.strides).sum(axis=1)
        chart = (
            station.chart
            if np.array_equal(v, station.rest.v)
            else self._stations[distances.argmin()].chart
        )
        # Near instability a rest is not worth the ever longer tubes that it needs.
        usual = min(
            _usual_work(tape, chart, pace),
            _SLOWER * _usual_work(tape, self._survey.base.chart, pace),
        )
        for cell in cells:
            if (start := self._start(station, cell)) is None:
                return None
            rows = (start - np.outer(np.eye(len(start))[0], chart.origin)) @ chart.into.T
            carried = kernel.carry(
                chart,
                rows,
                command=v,
                cell=cell,
                mode=mode,
                pace=pace,
                budget=min(MAX_EVALUATIONS - spent, usual),
                until=max(5 * chart.settling, 3 * tape.period),
            )
            spent, self._work = spent + carried.work, self._work + carried.work
            if not carried.passed:
                return None
            found.append(carried)
        return found

    def _start(self, station: Station, cell: Array) -> Array | None:
        key, tape = (station, cell.tobytes()), self._tape
        if key not in self._starts:
            self._starts[key] = None
            if rest := moved_to(self._kernel, station.rest, station.rest.v, cell[0]):
                changes = (rest.gain[:, tape.commands :] * cell[1]).T[: tape.parameter_count]
                self._starts[key] = np.vstack([rest.x, changes])
        return self._starts[key]

    def _corners(self) -> list[Array]:
        tape, count = self._tape, self._tape.parameter_count
        signs = np.array(list(itertools.product((-1, 1), repeat=count))).reshape(2**count, count)
        corners = []
        for sign in np.random.default_rng(0).permutation(signs)[:_MOST_CORNERS]:
            cell = tape.whole_cell()
            cell[0, :count] += sign * cell[1, :count]
            cell[1, :count] = 0.0
            corners.append(cell)
        return corners

    def _steps(self) -> Iterator[_Step]:
        wanted = []
        for line in self._lines:
            near = [s for s in line.stations if self._strides_off(s) < 1e3]
            values = np.array([s.rest.v[line.axis] for s in near])
            for share, end in ((0.15, -1), (0.85, 0), (0.6, -1), (0.4, 0)):
                place = values[0] + share * (values[-1] - values[0])
                station = near[np.abs(values - place).argmin()]
                wanted.append((share in (0.6, 0.4), station, near[end].rest.v - station.rest.v))
        corners = self._corners()
        for _, station, way in sorted(wanted, key=lambda entry: entry[0])[:_MOST_TRIALS]:
            if self._work > _TUNING_PROOFS * self._dearest / 2:
                return
            low, high = -12.0, 0.0
            for _ in range(9):
                middle = (low + high) / 2
                v = station.rest.v + 2**middle * way
                safe = self._carry(station, v, corners, _COARSEST_PACE / 3, Mode.SCREEN)
                low, high = (middle, high) if safe else (low, middle)
            if low > -12 and way.any():
                yield _Step(station, 2**low * way)

    def _strides_off(self, station: Station) -> float:
        return float(
            np.abs((station.rest.v - self._survey.base.rest.v) / self._survey.strides).max()
        )

    def _score(self, effort: Effort, steps: list[_Step]) -> tuple[float, int]:
        """The share of the steps and of the rests that is proved, and the dearest proof's work."""
        cells, shares, most = effort.cells(self._tape), [], 0
        self._progress(f"trying tubes on {len(cells)} cells")
        for step in steps:
            for share in _SHARES:
                v = step.station.rest.v + share * step.way
                if found := self._carry(step.station, v, cells, effort.pace, Mode.PROVE):
                    shares.append(share)
                    most = max(most, sum(carried.work for carried in found))
                    break
        inner = [s for line in self._lines for s in line.stations[1:-1]]
        roomy = [s for s in inner if self._survey.steady.excess(s.rest).max() < -_ROOMY]
        tried = roomy[:: 1 + len(roomy) // _MOST_TRIALS]
        rests = [bool(self._carry(s, s.rest.v, cells, effort.pace, Mode.PROVE)) for s in tried]
        of_steps = sum(shares) / len(steps) if steps else _SHARES[0]
        return of_steps * (1 + sum(rests)) / (1 + len(rests)), most

    def _finer(self, effort: Effort) -> list[Effort]:
        found = []
        if 2 * math.prod(effort.cuts) <= MAX_CELLS:
            for i in np.argsort(effort.cuts).tolist():
                cuts = tuple(2 * cut if i == j else cut for j, cut in enumerate(effort.cuts))
                found.append(Effort(cuts, effort.pace))
        if effort.pace > 2 * _FINEST_PACE:
            found.append(Effort(effort.cuts, effort.pace / 2))
        return found

    def _effort(self) -> tuple[Effort, int]:
        steps = list(self._steps())
        best = effort = Effort((1,) * self._tape.parameter_count, _COARSEST_PACE)
        score, work = self._score(effort, steps)
        misses = 0
        while score < _GOOD_ENOUGH and self._work < _TUNING_PROOFS * self._dearest:
            tried = {finer: self._score(finer, steps) for finer in self._finer(effort)}
            if not tried:
                break
            effort = max(tried, key=lambda finer: tried[finer][0])
            if tried[effort][0] >= score + _WORTHWHILE:
                best, (score, work), misses = effort, tried[effort], 0
            elif (misses := misses + 1) > (0 if score > 0.7 else 1 if score else 5):
                break
        return best, work

    def _proved_rest(self, station: Station, effort: Effort) -> int | str:
        """The work that proving a station safe at rest takes, or why that fails."""
        if self._work > _MOST_PROOFS * self._dearest:
            return "the search ends"
        cells, margin = effort.cells(self._tape), self._survey.steady.margin
        found = self._carry(station, station.rest.v, cells, effort.pace, Mode.PROVE)
        if not found:
            return _UNPROVED
        excess = np.max([carried.excess for carried in found], axis=0)
        if excess.max() > -margin / 2:
            return f"limit {self._tape.limit_of(excess)!r} is met"
        return sum(carried.work for carried in found)

    def _trimmed(self, line: Line, effort: Effort) -> tuple[Line, int] | None:
        """The stations that are proved, carried on to their edges. v can step over the others."""
        survey, stations = self._survey, line.stations
        outwards = {
            s: self._proved_rest(s, effort) for s in sorted(stations, key=self._strides_off)
        }
        results = [outwards[station] for station in stations]
        works = {i: result for i, result in enumerate(results) if isinstance(result, int)}
        if not works:
            return None

        def attempt(last: Station, v: Array) -> Station | str:
            rest = moved_to(survey.kernel, last.rest, v)
            if rest is None or (station := survey.station(rest)) is None:
                return UNSTABLE
            result = self._proved_rest(station, effort)
            return station if isinstance(result, int) else result

        parts, reasons = [], []
        for way, last, reason in zip((-1, 1), (min(works), max(works)), line.reasons, strict=True):
            part = list[Station]()
            if 0 <= last + way < len(stations):
                gap = stations[last + way].rest.v - stations[last].rest.v
                part, why = edge_between(stations[last], gap, attempt, str(results[last + way]))
                end = stations[0 if way < 0 else -1].rest.v[line.axis]
                further = f", and from {end:.4g} on {reason}" if reason else ""
                reason = why + further if why == _UNPROVED else why
            parts.append(part)
            reasons.append(reason)
        kept = [*parts[0][::-1], *(stations[i] for i in works), *parts[1]]
        return Line(line.axis, kept, (reasons[0], reasons[1])), int(np.median([*works.values()]))

    def atlas(self) -> Atlas:
        effort, work = self._effort()
        self._progress("proving the steady commands")
        lines, ends = [], np.full((self._tape.commands, 2), np.nan)
        reasons = [_UNPROVED] * ends.size
        for line in self._lines:
            if trimmed := self._trimmed(line, effort):
                line, work = trimmed[0], max(work, trimmed[1])
                lines.append(line)
                for side, far in enumerate((-np.inf, np.inf)):
                    at = line.stations[-side].rest.v[line.axis]
                    ends[line.axis, side] = at if line.reasons[side] else far
                    reasons[2 * line.axis + side] = line.reasons[side]
        if not lines:
            raise self._nothing_proved(effort)
        stations = list(dict.fromkeys(s for line in lines for s in line.stations))
        in_time = _OPERATIONS_A_SECOND * self._tape.period / _evaluation_cost(self._tape)
        return Atlas(
            commands=np.array([station.rest.v for station in stations]),
            charts=[station.chart for station in stations],
            strides=self._survey.strides,
            scales=self._kernel.scales,
            effort=effort,
            ends=ends,
            reasons=reasons,
            budget=int(np.clip(in_time, _FEWEST_PROOFS * work, _PROOFS_A_STEP * work)) + 100,
        )

    def _nothing_proved(self, effort: Effort) -> RgblocksError:
        station, tape = self._survey.base, self._tape
        for cell in self._corners():
            rest = moved_to(self._kernel, station.rest, station.rest.v, cell[0])
            values = zip(tape.parameters, cell[0], strict=False)
            where = ", ".join(f"{name} = {value:.6g}" for name, value in values)
            if rest is None:
                return ExtractionError(f"The loop has no rest state for {where}. Narrow the range.")
            if self._survey.station(rest) is None:
                return UnstableLoopError(
                    f"The loop is not stable for {where}. Make the controller stable over the whole"
                    " range."
                )
        found = self._kernel.carry(
            station.chart,
            np.zeros((1, tape.states)),
            command=station.rest.v,
            cell=np.array(
                [
                    tape.nominal,
                    np.append(np.zeros(tape.parameter_count), tape.half[tape.parameter_count :]),
                ]
            ),
            mode=Mode.PROVE,
            pace=effort.pace,
            budget=MAX_EVALUATIONS,
        )
        if found.status == Status.VIOLATED:
            name = tape.limit_of(found.excess)
            cause = f"under the disturbances, a tube at rest grows past {name!r}. Shrink them"
        elif found.work > MAX_EVALUATIONS:
            cause = f"a proof needs over {MAX_EVALUATIONS} steps. Leave out the loop's fastest mode"
        elif found.passed and tape.parameter_count:
            names = ", ".join(tape.parameters)
            cause = f"the tubes grow too wide over the ranges of {names}. Narrow the widest"
        else:
            cause = "no tube around a rest state contracts. Give the loop more damping"
        return EmptySetError(f"No steady command could be proved safe, though one may be: {cause}.")
