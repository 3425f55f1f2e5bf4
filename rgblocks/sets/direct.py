"""The admissible set without lifting: each limit at each predicted instant, kept factored.

Disturbances and parameters are covered by a Taylor majorant on a box of outputs. A box inside
another never gets a larger majorant, and that is what makes the set invariant.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from rgblocks.errors import SizeLimitError
from rgblocks.sets.direct_rows import Instants, repeated, unrolled
from rgblocks.sets.growth import Growth, covering
from rgblocks.sets.polynomials import Array, majorant, taylor
from rgblocks.sets.problem import MAX_HORIZON, Box, Limit, Problem, powers
from rgblocks.sets.recursion import Recursion, RepeatedLimit
from rgblocks.sets.redundancy import Progress, quiet
from rgblocks.sets.region import Region, Rows
from rgblocks.sets.rows import FactoredRows, MonomialRows

MAX_STORED_NUMBERS = 60_000_000
# What keeping the disturbances' growth in few numbers may cost, as a share of the margin. A
# curved limit's loss is bounded on the whole box, which overstates it.
_GROWTH_LOSS, _CURVED_GROWTH_LOSS = 0.05, 0.5
# The share by which a growth may overstate the disturbances, if it cannot keep to those.
_COARSE_GROWTH = 1e-4


@dataclass(frozen=True, eq=False)
class _Forecast:
    """A limit's rows come from `ahead`, which holds each view for its one of `ends` steps.

    Without a `growth` they are known only one by one. It may cost each output its `tolerances`.
    """

    ahead: Instants
    settled: Instants
    ends: NDArray[np.intp]
    growth: Growth | None
    tolerances: Array


_Part: TypeAlias = tuple[Rows, RepeatedLimit | None]


class DirectSet:
    """The predictions of every limit, from which the set and its steady values are read."""

    def __init__(self, problem: Problem, box: Box, progress: Progress = quiet) -> None:
        self._problem, self._box = problem, box
        self._forecasts: list[_Forecast] = []
        self._stored = 0
        self._needs_steady = bool(problem.constant)
        self.horizon = 0
        for owner, limit in enumerate(problem.limits):
            progress(f"predicting constraint {limit.name}")
            self._predict(limit, owner)

    def region(self, state_error: Array | None = None) -> Region:
        """The set; with `state_error`, the points that are in it despite that error in z."""
        ahead: list[_Part] = []
        for owner, (limit, forecast) in enumerate(self._limits()):
            if state_error is not None:
                forecast = self._blurred(limit, forecast, state_error)
            scale, growth = limit.scale(self._box), forecast.growth
            recursion = repeated(limit, scale, growth, forecast.ends) if growth else None
            ahead.append((unrolled(limit, scale, owner, forecast.ahead), recursion))
        settled = self._steady_parts(self._problem.margin) if self._needs_steady else []
        return self._assembled(ahead, settled)

    def steady(self, noise: float = 1.0, margin: float | None = None) -> Region:
        """The points whose steady state is safe, with the disturbances scaled by `noise`."""
        spare = self._problem.margin if margin is None else margin
        return self._assembled([], self._steady_parts(spare, noise))

    def steady_despite(self, state_error: Array) -> Region:
        """Steady points with room for an estimate's error twice over.

        `region(state_error)` takes the error's largest effect off each limit, and the estimate at
        rest is itself off by as much. Without room for both, no new plan could ever be proved.
        """
        errors = (np.abs(f.ahead.maps[..., 1:]) @ state_error for f in self._forecasts)
        wider = [2 * each.max(axis=0) for each in errors]
        return self._assembled([], self._steady_parts(self._problem.margin, wider=wider))

    def _limits(self) -> Iterator[tuple[Limit, _Forecast]]:
        return zip(self._problem.limits, self._forecasts, strict=True)

    def _steady_parts(
        self, margin: float, noise: float = 1.0, wider: list[Array] | None = None
    ) -> list[_Part]:
        parts: list[_Part] = []
        for owner, (limit, forecast) in enumerate(self._limits()):
            scale, at, growth = limit.scale(self._box), forecast.settled, forecast.growth
            more = np.zeros(limit.outputs) if wider is None else wider[owner]
            allowance = limit.allowance + margin * scale
            at = Instants(at.maps, noise * at.low - more, noise * at.high + more, allowance)
            recursion = None
            if growth is not None and noise == 1:
                last, once = growth.after(len(growth.steps) - 1), np.ones_like(forecast.ends)
                recursion = repeated(
                    replace(limit.blurred(more), allowance=allowance), scale, last, once
                )
            parts.append((unrolled(limit, scale, owner, at), recursion))
        return parts

    def _blurred(self, limit: Limit, forecast: _Forecast, state_error: Array) -> _Forecast:
        """The forecast for a z that may be off."""
        ahead, count = forecast.ahead, forecast.ends.max()
        needed = np.arange(count)[:, None] < forecast.ends
        errors = np.abs(powers(limit.maps, self._problem.step, count)[..., 1:]) @ state_error
        low, high, growth = ahead.low - errors[needed], ahead.high + errors[needed], None
        if forecast.growth is not None:
            wider = forecast.growth.first(count).extents() + np.array([-errors, errors])
            steps = np.diff(wider, axis=1, prepend=0.0)
            growth = _growth(steps, forecast.tolerances)
        if growth is not None:
            growth = growth.after(1)
            low, high = growth.extents()
            low, high = (low + limit.noise_low)[needed], (high + limit.noise_high)[needed]
        return replace(forecast, ahead=replace(ahead, low=low, high=high), growth=growth)

    def _predict(self, limit: Limit, owner: int) -> None:
        """Predict until, for every z in the box, the next row follows from the steady ones."""
        problem, box = self._problem, self._box
        scale, decaying = limit.scale(box), slice(1, problem.decaying + 1)
        count = max(problem.steps_to_decay(1e-5), box.steps + 2)
        while True:
            self._require_room(limit, count)
            maps = powers(limit.maps, problem.step, count)
            pushes = np.array(problem.noise.extent(maps[..., 1:]))
            loss = _CURVED_GROWTH_LOSS if limit.nominal_curved else _GROWTH_LOSS
            tolerances = _tolerances(limit, maps, pushes, box, loss * problem.margin * scale)
            growth = _growth(pushes, tolerances)
            low, high = growth.extents() if growth else np.cumsum(pushes, axis=1) - pushes
            low, high = low + limit.noise_low, high + limit.noise_high
            settled = Instants(limit.maps @ problem.settled, low[-1], high[-1], limit.allowance)
            size = np.abs(settled.maps) @ np.append(1.0, box.size) + np.maximum(-low[-1], high[-1])
            moving = np.abs(maps[..., decaying]) @ box.size[: problem.decaying]
            drift = majorant(limit.polynomial, size + moving) - majorant(limit.polynomial, size)
            # By then the disturbances' remaining effect is negligible too.
            if (drift[-2:] <= 0.01 * problem.margin * scale).all():
                break
            count += count // 2
        spare = 0.99 * problem.margin
        if not settled.maps[..., 1:].any():
            origin = np.eye(problem.size + 1)[0]
            # The room that is really left at rest, which may be more or less than the margin.
            room = -unrolled(limit, scale, owner, settled).values(origin).max()
            if room > 0.02 * problem.margin:
                spare = 0.99 * room
            else:
                self._needs_steady = True
        proved = drift <= spare * scale
        proved[0] = False
        proved[: box.steps + 1, : limit.samples] = False  # the box rests on these rows
        ends = proved.argmax(axis=0)
        steps, views = np.nonzero(np.arange(count)[:, None] < ends)
        ahead = Instants(
            maps[steps, views], low[steps, views], high[steps, views], limit.allowance[views]
        )
        self._forecasts.append(_Forecast(ahead, settled, ends, growth, tolerances))
        self._stored += ahead.maps.size
        self.horizon = max(self.horizon, int(ends.max()) - 1)

    def _require_room(self, limit: Limit, count: int) -> None:
        numbers = self._stored + count * limit.maps.size
        if count > MAX_HORIZON or numbers > MAX_STORED_NUMBERS:
            raise SizeLimitError(
                f"Constraint {limit.name!r} needs a prediction of {count} steps and {numbers:.2g}"
                f" numbers; the limits are {MAX_HORIZON} and {MAX_STORED_NUMBERS:.0e}. Give the"
                " governor a longer dt or a larger margin, or speed up the slowest pole."
            )

    def _assembled(self, ahead: list[_Part], settled: list[_Part]) -> Region:
        problem, parts = self._problem, [rows for rows, _ in ahead + settled]
        linear = [part for part in parts if isinstance(part, MonomialRows)]
        # Linear rows go first: they are cheap, and they bring a search into the box.
        blocks: list[Rows] = [part for part in parts if isinstance(part, FactoredRows)]
        if linear:
            matrix = np.vstack([part.matrix for part in linear])
            owners = np.concatenate([part.owners for part in linear])
            blocks.insert(0, MonomialRows(linear[0].basis, matrix, owners))
        recursion = None
        if all(limit for _, limit in ahead + settled):
            limits = (tuple(limit for _, limit in some if limit) for some in (ahead, settled))
            recursion = Recursion(
                problem.transition[: problem.decaying, : problem.decaying], *limits
            )
        frame, origin = np.eye(problem.size + 1)[:, 1:], np.zeros(problem.size)
        names = [limit.name for limit in problem.limits]
        return Region(
            tuple(blocks),
            frame,
            origin,
            self._box,
            names,
            "direct",
            self.horizon,
            recursion=recursion,
        )


def _growth(steps: Array, tolerances: Array) -> Growth | None:
    """Over a vast box, a limit of high degree asks for more digits than a growth has."""
    coarse = np.maximum(tolerances, _COARSE_GROWTH * np.abs(steps).sum(axis=1).max(axis=(0, 1)))
    return covering(steps[0], steps[1], tolerances) or covering(steps[0], steps[1], coarse)


def _tolerances(limit: Limit, maps: Array, pushes: Array, box: Box, change: float) -> Array:
    """How far all outputs may move at once for the limit's value to `change` by about so much."""
    sizes = (np.abs(maps) @ np.append(1.0, box.size)).max(axis=(0, 1))
    sizes += np.maximum(-limit.noise_low, limit.noise_high).max(axis=0)
    slopes = np.zeros(limit.outputs)
    for moved, coefficient in taylor(limit.polynomial).items():
        if len(moved) == 1 and moved[0] < limit.outputs:
            slopes[moved[0]] = majorant(coefficient, sizes)
    # An output whose disturbances matter more gets more of the change.
    shares = np.sqrt(slopes * np.abs(pushes).sum(axis=(0, 1)).max(axis=0))
    with np.errstate(all="ignore"):
        return np.where(shares > 0, change * shares / shares.sum() / slopes, np.inf)
