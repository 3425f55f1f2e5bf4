"""Terms that do not cancel: each becomes a linear fit plus a bounded disturbance.

The bound holds on a region of the signals in the term, and the governor is then made to keep
that region. So where the region comes from affects only how tight the result is.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from rgblocks.compiler.algebra import (
    Poly,
    Variable,
    brief,
    constant,
    fingerprint,
    multiplied_out,
    scaled,
    single,
    split,
    text,
    total,
    variables_in,
)
from rgblocks.compiler.centring import centred
from rgblocks.compiler.intervals import cells_of, enclose
from rgblocks.compiler.substitution import Substitution
from rgblocks.errors import ExtractionError
from rgblocks.modeling.bounds import Bounds
from rgblocks.modeling.interval_arithmetic import EVERYTHING, Interval, undefined
from rgblocks.sets.lp import LinearProgram
from rgblocks.sets.polyhedron import column_scales

Range = tuple[float, float]
Ranges = Mapping[Variable, Range]
Found = TypeVar("Found")


@dataclass(frozen=True)
class Residual:
    """`term`, in `place`, stays within `bound` of its linear fit while `region` is kept."""

    term: str
    place: str
    blocks: list[str]
    bound: float
    region: dict[str, Range]
    signals: list[str]

    def __str__(self) -> str:
        where = ", ".join(
            f"{low:.4g} <= {n} <= {high:.4g}" for n, (low, high) in self.region.items()
        )
        return (
            f"{self.term} in {self.place} (from {', '.join(self.blocks)}) does not cancel; it is"
            f" within +-{self.bound:.4g} of a linear fit" + (f" for {where}" if where else "")
        )


class StaticRanges:
    """What the linear constraints and the disturbance bounds say of a signal, taken together."""

    def __init__(self, work: Substitution, limits: Sequence[tuple[Poly, float, float]]) -> None:
        self._work = work
        known = [(self._plain(poly), low, high) for poly, low, high in limits]
        for noise in work.view.noises:
            for symbol, low, high in zip(
                noise.symbols, noise.bounds.lower, noise.bounds.upper, strict=True
            ):
                known.append(({work.signal(symbol): 1.0}, low, high))
        self._columns = list({v: None for row, _, _ in known for v in row if v is not None})
        rows, bounds = [], []
        for row, low, high in known:
            for sign, bound in ((1, high), (-1, -low)):
                if math.isfinite(bound):
                    rows.append([sign * row.get(v, 0.0) for v in self._columns])
                    bounds.append(bound - sign * row.get(None, 0.0))
        matrix = np.array(rows).reshape(len(rows), len(self._columns))
        self._scale = column_scales(matrix, np.array(bounds))
        self._program = LinearProgram(len(self._columns))
        self._program.add(matrix * self._scale, np.array(bounds))

    def _plain(self, linear: Poly) -> dict[Variable | None, float]:
        row: dict[Variable | None, float] = {}
        for term, (value, _) in multiplied_out(linear).items():
            key = self._work.original(term[0][0]) if term else None
            row[key] = row.get(key, 0.0) + value
        return row

    def __call__(self, variable: Variable) -> Range:
        row = self._plain(single(variable))
        if not row.keys() <= {None, *self._columns}:
            return -math.inf, math.inf
        direction = np.array([row.get(v, 0.0) for v in self._columns]) * self._scale
        low, high = self._program.extent(direction)
        offset = row.get(None, 0.0)
        return (offset + low, offset + high) if low < high else (-math.inf, math.inf)


class Bounder:
    """Replaces residuals, and records the disturbances and regions that this brings."""

    def __init__(
        self, work: Substitution, static: StaticRanges, wider: Callable[[Variable], Range]
    ) -> None:
        self._work, self._static, self._wider = work, static, wider
        self._done: dict[Hashable, Poly] = {}
        self.residuals: list[Residual] = []
        self.noises: list[tuple[str, Variable, Bounds]] = []
        self.regions: dict[Variable, Range] = {}

    def linearised(self, rest: Poly, place: str, blocks: list[str]) -> Poly:
        """A linear polynomial, in signals and one new disturbance, that covers `rest`."""
        lead = next(iter(rest.values()))[0]
        # The same term in another equation is the same disturbance, not a second one.
        key = fingerprint(scaled(rest, 1 / lead))
        if key not in self._done:
            self._done[key] = scaled(self._cover(rest, place, blocks), 1 / lead)
        return scaled(self._done[key], lead)

    def _cover(self, rest: Poly, place: str, blocks: list[str]) -> Poly:
        linear, curved = split(centred(self._work.algebra, rest))
        found, ranges = self._on_a_region(curved, _fit)
        if found is None and all(map(_is_finite, ranges.values())) and not _defined(curved, ranges):
            raise self._undefined(brief(rest), ", ".join(blocks), ranges)
        if found is None:
            source = f" It comes from {', '.join(blocks)}." if blocks else ""
            raise ExtractionError(
                f"The term {brief(rest)} in {place} does not cancel, and cannot be bounded."
                f"{source} {self._bounding_remedy(ranges)}"
            )
        fit, bound = found
        shown = {text(single(v)): r for v, r in self._keep(ranges).items()}
        signals = [brief(single(v)) for v in ranges]
        self.residuals.append(Residual(brief(rest), place, blocks, bound, shown, signals))
        # Saved models and exported linear systems know the disturbance by this name.
        name = f"the leftover in {place}"
        noise = self._work.algebra.variable("signal", ("residual", len(self.noises)), name)
        self.noises.append((name, noise, Bounds.box(-bound, bound)))
        return total([linear, multiplied_out(fit), single(noise)])

    def _bounding_remedy(self, ranges: Ranges) -> str:
        inside = [
            signal
            for variable, span in ranges.items()
            if not _is_finite(span)
            for signal in variables_in(multiplied_out(single(variable)))
        ]
        free = dict.fromkeys(v.label for v in inside if not _is_finite(self._static(v)))
        if not free:
            return "Limit its signals to where it is finite."
        return f"Limit {', '.join(free)} on both sides, so that it counts as a disturbance."

    def is_defined(self, function: Variable, statically: bool = False) -> bool:
        """Whether `function` has a value wherever the limits let its signals go."""
        return self._on_a_region(single(function), _defined, widen=not statically)[0] is not None

    def keep_defined(self, function: Variable, block: str) -> None:
        """Make the governor keep a region on which `function` has a value."""
        found, ranges = self._on_a_region(single(function), _defined)
        if found is None:
            raise self._undefined(brief(single(function)), block, ranges)
        self._keep(ranges, open_ended=True)

    def _on_a_region(
        self, poly: Poly, attempt: Callable[[Poly, Ranges], Found | None], widen: bool = True
    ) -> tuple[Found | None, Ranges]:
        """`attempt` on the ranges that the limits state; failing that, on those that they imply."""
        signals = _signals(poly)
        shifts = _shifted_copies(signals)
        kept = {v: span for v, span in self.regions.items() if _is_finite(span)}
        ranges = {v: kept.get(v) or self._static(v) for v in signals if v not in shifts}
        found = attempt(poly, ranges)
        if found is None and widen and not all(map(_is_finite, ranges.values())):
            ranges = {v: r if _is_finite(r) else self._wider(v) for v, r in ranges.items()}
            found = attempt(poly, ranges)
        if found is None:
            ranges = {v: _snapped_to_zero(span) for v, span in ranges.items()}
            found = attempt(poly, ranges)
        return found, ranges

    def _keep(self, ranges: Ranges, open_ended: bool = False) -> dict[Variable, Range]:
        useful = {v: r for v, r in ranges.items() if r != EVERYTHING and not self._is_noise(v)}
        region = {v: r for v, r in useful.items() if open_ended or _is_finite(r)}
        self.regions.update(region)
        return region

    @staticmethod
    def _undefined(term: str, blocks: str, ranges: Ranges) -> ExtractionError:
        spans = [
            f"{low:.4g} <= {brief(single(v))} <= {high:.4g}" for v, (low, high) in ranges.items()
        ]
        if not spans:
            return ExtractionError(
                f"The term {term} (from {blocks}) is unbounded or undefined at some time or"
                " parameter value. Narrow the ranges to where it has a value."
            )
        return ExtractionError(
            f"The term {term} (from {blocks}) cannot be bounded: it may have no value somewhere in"
            f" {', '.join(spans[:3])}. Limit its signals to where it has one."
        )

    def _is_noise(self, variable: Variable) -> bool:
        drawn = {s for noise in self._work.view.noises for s in noise.symbols}
        signals = variables_in(multiplied_out(single(variable)))
        return len(signals) == 1 and self._work.original(signals[0]).data in drawn


def _is_finite(span: Range) -> bool:
    return math.isfinite(span[1] - span[0])


def _snapped_to_zero(span: Range) -> Range:
    """An LP's bound is padded, but a root's argument may start at 0 exactly."""
    low, high = span
    pad = 1e-9 * (high - low) if _is_finite(span) else 0.0
    return (0.0 if -pad < low < 0 else low), (0.0 if 0 < high < pad else high)


def _shifted_copies(signals: Sequence[Variable]) -> dict[Variable, tuple[Variable, float]]:
    """Each signal that is an earlier one plus a constant, as the two ends of a dead zone are."""
    first: dict[Hashable, tuple[Variable, float]] = {}
    shifts = {}
    for variable in signals:
        linear = dict(multiplied_out(single(variable)))
        offset = linear.pop((), (0.0, 0.0))[0]
        base, base_offset = first.setdefault(fingerprint(linear), (variable, offset))
        if base is not variable:
            shifts[variable] = (base, offset - base_offset)
    return shifts


def _signals(poly: Poly) -> list[Variable]:
    return [v for v in variables_in(poly, deep=True) if v.kind in ("signal", "form")]


def _cells(
    ranges: Ranges, poly: Poly, open_ended: bool = False, zero_apart: bool = False
) -> tuple[dict[Variable, Interval], dict[Variable, Interval]]:
    """A grid on the finite ranges, or all if `open_ended`, and what it says of every signal."""
    spans = {v: span for v, span in ranges.items() if open_ended or _is_finite(span)}
    cells = cells_of(spans, zero_apart)
    known = dict(cells)
    for variable, (base, by) in _shifted_copies(_signals(poly)).items():
        if base in known:
            known[variable] = (known[base][0] + by, known[base][1] + by)
    return cells, known


def _defined(poly: Poly, ranges: Ranges) -> bool | None:
    known = _cells(ranges, poly, open_ended=True, zero_apart=True)[1]
    return None if np.any(undefined(enclose(poly, known))) else True


def _fit(poly: Poly, ranges: Ranges) -> tuple[Poly, float] | None:
    """A least-squares linear fit, and a proved bound on what it misses; None if unbounded."""
    cells, known = _cells(ranges, poly)
    if np.any(undefined(enclose(poly, known))):
        cells, known = _cells(ranges, poly, zero_apart=True)
    least, most, *_ = np.broadcast_arrays(
        *enclose(poly, known), *(low for low, _ in cells.values())
    )
    if not np.isfinite([least, most]).all():
        return None
    parts = []
    for variable, (low, high) in cells.items():
        # On a full grid the centred coordinates are orthogonal, so each slope is found alone.
        centres = (low + high) / 2 - np.mean(ranges[variable])
        moment = centres @ (least + most) / 2
        if len(centres) > 1 and abs(moment) > 1e-9 * np.abs(centres) @ np.maximum(-least, most):
            parts.append(scaled(single(variable), moment / (centres @ centres)))
    fit = total(parts)
    missed = enclose(total([poly, scaled(fit, -1.0)]), known)
    low, high = float(np.min(missed[0])), float(np.max(missed[1]))
    return total([fit, constant((low + high) / 2)]), (high - low) / 2 * (1 + 1e-12)
