"""From a family of loops to its hull set and its safe steady commands."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rgblocks.errors import EmptySetError, SizeLimitError
from rgblocks.sets.hull.cell import MAX_PARAMETERS, Cell, cells_of
from rgblocks.sets.hull.coarsening import coarsened
from rgblocks.sets.hull.coordinates import seen_rows, whitening
from rgblocks.sets.hull.family import Family, FamilyLimit
from rgblocks.sets.hull.patches import Probes, refined, whole_patches
from rgblocks.sets.hull.probes import Explorer, region_of, sample_points, sampled_outputs
from rgblocks.sets.hull.sides import Outputs, Side
from rgblocks.sets.polynomials import Array, majorant
from rgblocks.sets.problem import Box, decay_steps
from rgblocks.sets.redundancy import Progress
from rgblocks.sets.region import Region

# The share of the way to the edge that a row may take off, and the patches to spend on that.
_LOSS_IF_CERTAIN, _LOSS_IF_UNCERTAIN = 2e-3, 6e-3
_BUDGET = 2500
# The share of that loss which rounding the rows may add.
_ROUNDING_SHARE = 0.3
_STRIDES_TO_THE_AIM = 100.0
_STEADY_LOSS, _STEADY_BUDGET = 2e-4, 300
# The box only guides searches. It is this much wider than the probes, and than the open rays.
_WIDER, _OPEN_WIDER = 4.0, 300.0


@dataclass(frozen=True, eq=False)
class Question:
    """Points are z without its leading 1, and a `jump` is z's change per change of steady command.

    `start` is the loop's initial point and `aim` its reference there. `rounding` is how far each
    output may be off in floats. `nearest` finds a point of a steady region, if there is one.
    """

    family: Family
    sides: list[Side]
    jump: Array
    start: Array
    aim: Array
    rounding: Array
    nearest: Callable[[Region, Array], Array | None]


@dataclass(frozen=True, eq=False)
class Hull:
    """The outputs over the patches of all time and of the steady state, on `change` z.

    At each column of `probes`, rounding may raise each limit's rows by what is `allowed`.
    """

    family: Family
    change: Array
    box: Box
    horizon: int
    cells: int
    ahead: dict[Side, Outputs]
    settled: dict[Side, Outputs]
    probes: Array
    allowed: Array

    def region(self, errors: Array | None = None) -> Region:
        """The set; with `errors`, the points that are in it though z is off by each column."""
        blocks = [
            side.rows(outputs if errors is None else outputs.blurred(self._effect(side, errors)))
            for side, outputs in self.ahead.items()
        ]
        found = region_of(blocks, self.box, self._names, self.horizon)
        found = coarsened(found, self.probes, self.allowed)
        return found.seen_from(self.change[1:, 1:], found.origin)

    def steady(self, margin: float, errors: Array | None = None) -> Region:
        """The safe steady commands; with room for `errors` in the estimate and in the set too."""
        blocks, commands = [], slice(self.family.decaying, None)
        for side, outputs in self.settled.items():
            room = 0.0 if errors is None else 2 * self._effect(side, errors).max(axis=0)
            blocks.append(
                side.rows(_at_rest(self.family, outputs).blurred(room + np.zeros(1)), margin)
            )
        return region_of(
            blocks, Box(self.box.lower[commands], self.box.upper[commands]), self._names
        )

    def _effect(self, side: Side, errors: Array) -> Array:
        return self.ahead[side].effect_of(self.change[:, 1:] @ errors)

    @property
    def _names(self) -> list[str]:
        return [limit.name for limit in self.family.limits]


def _at_rest(family: Family, outputs: Outputs) -> Outputs:
    return outputs.on([0, *range(1 + family.decaying, family.size)])


def _require_few_parameters(family: Family) -> None:
    if len(family.parameters) > MAX_PARAMETERS:
        raise SizeLimitError(
            f"The loop's dynamics have {len(family.parameters)} uncertain parameters; the limit is"
            f" {MAX_PARAMETERS}. Fix those that matter least."
        )


def build_hull(question: Question, progress: Progress) -> Hull:
    family, sides = question.family, question.sides
    _require_few_parameters(family)
    progress("sampling the parameters' range")
    points = sample_points(family)
    raw = [Cell.at(family, point) for point in points]
    weights, stride = _typical(raw[0], question)
    change = whitening(raw, weights)
    family, inner = family.seen_through(change), change[1:, 1:]
    samples = [Cell.at(family, point) for point in points]
    jumps = np.hstack([np.zeros((len(inner), family.decaying)), inner @ question.jump])
    at_rest = _sampled(samples, sides, settled=True)
    stride = _towards_the_aim(question, at_rest, stride)
    transient = np.linalg.norm((jumps[:, family.decaying :] * stride)[: family.decaying], axis=0)
    strides = np.append(np.full(family.decaying, transient.max(initial=0.0) or 1.0), stride)

    aim = np.append(np.zeros(family.decaying), question.aim)
    safe = _safe_rests(question, at_rest, stride)[1]
    toward = np.clip(aim, -1e6 * strides, 1e6 * strides)
    resting = Explorer(samples, {side: side.rows(y) for side, y in at_rest.items()}, strides)
    rests = resting.rests(np.append(np.zeros(family.decaying), safe), toward)
    in_motion = _sampled(samples, sides, settled=False)
    moving = Explorer(samples, {side: side.rows(y) for side, y in in_motion.items()}, strides)
    moving.explore(inner @ question.start, rests, jumps, toward)
    probes, steady_probes = moving.probes(), resting.probes()

    every = np.abs(np.hstack([probes.points, steady_probes.points]))
    typical = np.maximum(
        np.quantile(np.abs(probes.points), 0.75, axis=1), np.append(1.0, 1e-3 * strides)
    )
    cells = cells_of(family, weights, typical, progress)
    loss = _LOSS_IF_UNCERTAIN if family.parameters else _LOSS_IF_CERTAIN
    judged = moving.probes(far=True)
    ahead = refined(whole_patches(cells, sides, settled=False), judged, loss, _BUDGET, progress)
    roots = whole_patches(cells, sides, settled=True)
    settled = refined(roots, steady_probes, _STEADY_LOSS, len(roots) + _STEADY_BUDGET, progress)
    for cover in (ahead, settled):
        cover.update({s: y.blurred(question.rounding[s.limit.outputs]) for s, y in cover.items()})

    reach = np.maximum(_WIDER * every[1:].max(axis=1), strides)
    for way in (*resting.open_ends, *moving.open_ends):
        reach = np.maximum(reach, _OPEN_WIDER * np.abs(way))
    edges = (resting.shoot_far(rests[0], way) for way in resting.command_ways(toward))
    for point in (inner @ question.start, *(edge for edge in edges if edge is not None)):
        reach = np.maximum(reach, _WIDER * np.abs(point))
    own = family.transient
    horizon = max(decay_steps(cell.period.step.centre[own, own], 1e-3) for cell in samples)
    return Hull(
        family,
        change,
        Box(-reach, reach),
        horizon,
        len(cells),
        ahead,
        settled,
        *_rounding_allowed(len(family.limits), judged, loss, steady_probes),
    )


def _rounding_allowed(
    limits: int, moving: Probes, loss: float, resting: Probes
) -> tuple[Array, Array]:
    """All the probes, and how far rounding may raise each limit's rows at each."""
    points = np.hstack([moving.points, resting.points])
    allowed = np.full((limits, points.shape[1]), np.inf)
    at_rest = np.full(resting.points.shape[1], _STEADY_LOSS)
    for side, room in moving.rooms.items():
        own = np.append(_ROUNDING_SHARE * loss * room, at_rest)
        allowed[side.owner] = np.minimum(allowed[side.owner], own)
    return points, allowed


def _typical(nominal: Cell, question: Question) -> tuple[Array, Array]:
    """One over each output's room, and the step of each command that uses up the least room."""
    seen = seen_rows(nominal)
    jump = np.vstack([np.zeros(question.jump.shape[1]), question.jump])
    moves = np.array([jump, *(power.centre @ jump for power in nominal.powers.doubled)])
    peaks = np.abs(seen[:, None] @ moves).max(axis=(0, 1))
    weights, stride = np.zeros(len(peaks)), np.full(peaks.shape[1], np.inf)
    for side in question.sides:
        own, at_rest = side.limit.outputs, np.abs(seen[0, side.limit.outputs, 0])
        for i, peak in enumerate(peaks[own].T):
            stride[i] = min(stride[i], _using_up(side.limit, at_rest, peak, side.unit))
    stride[~np.isfinite(stride)] = 1.0
    for side in question.sides:
        own = side.limit.outputs
        moved = np.where(
            peaks[own].any(axis=1), peaks[own] @ stride, seen[:, own, 1:].any(axis=(0, 2))
        )
        room = (
            moved * _using_up(side.limit, np.abs(seen[0, own, 0]), moved, side.unit)
            if moved.any()
            else moved
        )
        weights[own] = np.maximum(
            weights[own], np.divide(1.0, room, out=np.zeros(len(room)), where=room > 0)
        )
    return weights, stride


def _using_up(limit: FamilyLimit, at_rest: Array, moves: Array, room: float) -> float:
    """About the multiple of the outputs' `moves` that changes the limit's value by `room`."""
    factors = np.geomspace(1e-20, 1e20, 400)
    sizes = majorant(limit.polynomial, at_rest + factors[:, None] * moves)
    enough = factors[sizes - majorant(limit.polynomial, at_rest) >= room]
    return float(enough.min(initial=np.inf))


def inner_rest(question: Question) -> Array:
    """A steady command that is safe at the sampled parameters, and off the edge if it can be."""
    family = question.family
    _require_few_parameters(family)
    samples = [Cell.at(family, point) for point in sample_points(family)]
    stride = _typical(samples[0], question)[1]
    region, near = _safe_rests(question, _sampled(samples, question.sides, settled=True), stride)
    others = [question.nearest(region, guess) for guess in (question.aim, 2 * near)]
    middle = np.mean([near, *(point for point in others if point is not None)], axis=0)
    return np.asarray(middle) if region.contains(middle) else near


def _sampled(samples: list[Cell], sides: list[Side], settled: bool) -> dict[Side, Outputs]:
    return {
        side: Outputs.joined([sampled_outputs(cell, side, settled) for cell in samples])
        for side in sides
    }


def _towards_the_aim(question: Question, at_rest: dict[Side, Outputs], stride: Array) -> Array:
    """The strides, lengthened if a limit near the start has made them far shorter than the way."""
    region = _steady_region(question, at_rest, 1e12 * stride)
    target = question.nearest(region, np.clip(question.aim, -1e11 * stride, 1e11 * stride))
    return stride if target is None else np.maximum(stride, np.abs(target) / _STRIDES_TO_THE_AIM)


def _steady_region(question: Question, at_rest: dict[Side, Outputs], reach: Array) -> Region:
    family = question.family
    blocks = [side.rows(_at_rest(family, outputs)) for side, outputs in at_rest.items()]
    return region_of(blocks, Box(-reach, reach), [limit.name for limit in family.limits])


def _safe_rests(
    question: Question, at_rest: dict[Side, Outputs], stride: Array
) -> tuple[Region, Array]:
    """The steady commands that are safe at the sampled parameters, and one of them."""
    for width in (1e2, 1e5, 1e8):
        region = _steady_region(question, at_rest, width * stride)
        for guess in (0 * stride, question.aim):
            if (found := question.nearest(region, guess)) is not None:
                return region, found
    raise _empty_set(question.family, region.tightest(0 * stride)[1])


def _empty_set(family: Family, limit: str) -> EmptySetError:
    causes = ["every parameter value"] if family.parameters else []
    causes += ["every disturbance"] if family.noise.size else []
    others = " together with the others" if len(family.limits) > 1 else ""
    return EmptySetError(
        f"The admissible set is empty: no steady command keeps constraint {limit!r}{others}"
        f"{' for ' if causes else ''}{' and '.join(causes)}. Widen that limit."
    )
