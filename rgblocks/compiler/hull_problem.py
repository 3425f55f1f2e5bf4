"""Stating a layered loop and its governor's plan as the question that a hull set answers."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rgblocks.compiler.algebra import parameters_in
from rgblocks.compiler.factors import enclosed_factors
from rgblocks.compiler.hybrid import instants_of, ticks_at
from rgblocks.compiler.layered import LayeredLoop
from rgblocks.compiler.loop import Loop, LoopLimit
from rgblocks.compiler.rounding import rounding_errors
from rgblocks.governors import Prediction
from rgblocks.governors.targets import nearest_steady
from rgblocks.modeling.expressions import Symbol
from rgblocks.sets.hull.build import Question
from rgblocks.sets.hull.family import Family, FamilyLimit, Tick
from rgblocks.sets.hull.sides import Readings, Side
from rgblocks.sets.polynomials import Array
from rgblocks.sets.problem import steady_state


@dataclass(frozen=True, eq=False)
class Anchor:
    """The nominal loop at rest under `command`: `shift` from the one that leaves `x` be.

    `rest` maps (1, s - command) to the slots at rest under s, just after the governor's tick.
    """

    loop: Loop
    x: Array
    reference: Array
    shift: Array | float = 0.0

    def moved_by(self, change: Array) -> Anchor:
        return Anchor(self.loop, self.x, self.reference, self.shift + change)

    @property
    def is_within_limits(self) -> bool:
        return all(k.lower <= self.readings(k).start <= k.upper for k in self.loop.limits)

    @cached_property
    def _steady(self) -> Array:
        return steady_state(self.loop.A, np.column_stack([self.loop.drift, self.loop.B]))[0]

    @cached_property
    def command(self) -> Array:
        gain, wanted = self._steady[:, 1:], self.x - self._steady[:, 0]
        sizes = np.abs(gain).max(axis=1, initial=0.0, keepdims=True)
        sizes[sizes == 0] = np.inf
        nearest = np.linalg.lstsq(gain / sizes, wanted / sizes[:, 0], rcond=1e-10)[0]
        return np.asarray(nearest + self.shift)

    @cached_property
    def given(self) -> Array:
        """Like `rest`, for the given slots before the tick."""
        width, centre = len(self.command), self.loop.centre
        given = np.vstack(
            [
                np.eye(1, 1 + width),
                self._steady,
                np.eye(1 + width)[1:],
                np.outer(centre, np.eye(1, 1 + width)),
            ]
        )
        given[:, 0] += given[:, 1:] @ self.command
        return given

    @cached_property
    def rest(self) -> Array:
        return self.loop.segments[0].start @ self.given

    @cached_property
    def _visited(self) -> Array:
        """The slots, in columns: at rest, at rest under r, all 0, then while v steps to r."""
        loop, count = self.loop, len(self.loop.A)
        far = 1e6 * np.maximum(np.abs(self.command), 1.0)
        step = np.clip(self.reference - self.command, -far, far)
        aimed = self.given @ np.append(1.0, step)
        if (np.abs(step) <= 1e-9 * np.abs(self.command)).all():
            step = np.ones(len(step))
        stepped = self.given @ np.append(1.0, step)
        moves = [np.linalg.matrix_power(loop.A, k) for k in (0, *(2**j for j in range(20)))]
        given = np.column_stack([self.given[:, 0], aimed, 0 * aimed, *[stepped] * len(moves)])
        given[1 : 1 + count, 3:] -= np.transpose(moves @ (self._steady[:, 1:] @ step))
        given[0] = 1.0
        return loop.segments[0].start @ given

    def readings(self, limit: LoopLimit) -> Readings:
        y = limit.outputs @ self._visited
        values = y[0] + sum(
            c * y[list(m)].prod(axis=0) for m, c in limit.curved.items() if m[-1] < len(y)
        )
        start, aimed, at_zero = values[:3].tolist()
        # A limit that the start touches is touched only to within rounding.
        rounding = 1e-13 * np.abs(limit.outputs[0]) @ np.abs(self.rest[:, 0])
        touched = [end for end in (limit.lower, limit.upper) if abs(end - start) <= rounding]
        return Readings(
            [*touched, start][0], aimed, at_zero, float(np.abs(values[3:] - start).max())
        )

    def sides(self, limit: LoopLimit) -> list[tuple[float, float, float, float]]:
        """(sign, bound, unit, spare) for each finite side."""
        readings = self.readings(limit)
        return [
            (sign, sign * end, *readings.scales(limit.lower, limit.upper, sign))
            for sign, end in ((1.0, limit.upper), (-1.0, limit.lower))
            if math.isfinite(end)
        ]


class HullProblem:
    """z = (1, x - its nominal rest under s, m, s - the anchor's command), less the unseen states.

    `matrix` and `origin` give z[1:] for a point (x, plan). The slots too are taken from their rest,
    layer by layer, so a rest that no parameter moves has no remainder at all.
    """

    def __init__(
        self,
        layered: LayeredLoop,
        anchor: Anchor,
        prediction: Prediction,
        names: Mapping[Symbol, str],
        always: bool,
    ) -> None:
        self._layered, self._anchor, self._prediction = layered, anchor, prediction
        self._names, self._always = names, always
        count, width = len(layered.states), prediction.width
        self._slots = self._seen_slots()
        self._states = np.flatnonzero(self._slots[1 : 1 + count])
        self._rest = anchor.rest.copy()
        self._rest[: len(anchor.given)] = anchor.given
        # From the family's slots (1, s, deviations) to the loop's own.
        self._plain = np.hstack([self._rest, np.eye(len(self._rest))[:, self._slots]])
        self._place = np.cumsum(self._slots) + width
        eye = np.eye(count + prediction.transient + width)
        eye[:count, -width:] = -anchor.given[1 : 1 + count, 1:]
        self.matrix = eye[[*self._states, *range(count, len(eye))]]
        self.origin = np.concatenate(
            [anchor.given[1 : 1 + count, 0], np.zeros(prediction.transient), anchor.command]
        )

    def _seen_slots(self) -> NDArray[np.bool_]:
        layered = self._layered
        reads = np.asarray(layered.flow.any(axis=0))
        for _, slot, row in (*layered.samples, *layered.updates):
            reads[slot] |= row.any(axis=0)
        seen = np.any([limit.outputs.any(axis=(0, 1)) for limit in layered.limits], axis=0)
        while (more := reads[seen].any(axis=0) & ~seen).any():
            seen |= more
        seen[0] = False
        return np.asarray(seen)

    def _assigning(self, assignments: list[tuple[int, Array]]) -> Array:
        size, width = self._plain.shape[1], self._prediction.width
        stack = np.zeros((len(self._layered.factors), size, size))
        stack[0] = np.eye(size)
        for slot, row in assignments:
            if self._slots[slot]:
                stack[:, self._place[slot]] = row @ self._plain
                stack[0, self._place[slot], : 1 + width] -= self._rest[slot]
        return stack

    def _ticks(self) -> list[Tick]:
        layered = self._layered
        assert layered.period is not None
        clocks = {clock for clock, _, _ in (*layered.samples, *layered.updates)} | layered.watched
        instants, ticks = instants_of(clocks, layered.period), []
        for now, then in zip(instants, [*instants[1:], layered.period], strict=True):
            samples = [self._assigning([])]
            for assignment in ticks_at(now, layered.samples):
                step = self._assigning([assignment])
                if step[1:].any():
                    samples.append(step)
                else:
                    samples[-1] = step[0] @ samples[-1]
            update = self._assigning(ticks_at(now, layered.updates))
            ticks.append(Tick(samples, update, float(then - now)))
        return ticks

    def _noise(self) -> Array:
        noise = self._layered.noise
        groups = [np.column_stack([half, -half]) for half in noise.segments.T]
        groups += [vertices for stack in noise.hulls for vertices in stack]
        groups = [group[self._slots] for group in groups if group[self._slots].any()]
        most = max((group.shape[1] for group in groups), default=1)
        found = np.zeros((self._plain.shape[1], len(groups), most))
        for i, group in enumerate(groups):
            found[1 + self._prediction.width :, i] = np.pad(
                group, ((0, 0), (0, most - group.shape[1])), "edge"
            )
        return found

    def _limits(self) -> list[FamilyLimit]:
        limits, first = [], 0
        updated = [slot for _, slot, _ in self._layered.updates]
        for limit in self._layered.limits:
            count = limit.outputs.shape[1]
            limits.append(
                FamilyLimit(
                    limit.name,
                    slice(first, first + count),
                    limit.curved,
                    limit.lower,
                    limit.upper,
                    always=self._always or limit.always,
                    inside_ticks=bool(limit.outputs[..., updated].any()),
                )
            )
            first += count
        return limits

    @cached_property
    def family(self) -> Family:
        layered, prediction, states = self._layered, self._prediction, self._states
        width, size, decaying = (
            prediction.width,
            self._plain.shape[1],
            len(states) + prediction.transient,
        )
        plan, commands = slice(1 + len(states), 1 + decaying), slice(1 + decaying, None)
        enter = np.zeros((size, 1 + len(self.matrix)))
        enter[0, 0], enter[1 : 1 + width, commands] = 1.0, np.eye(width)
        enter[self._place[1 + states], 1 + np.arange(len(states))] = 1.0
        leave = np.zeros(enter.T.shape)
        leave[1 : 1 + len(states)] = enter.T[1 : 1 + len(states)]
        for i, slot in enumerate(range(1 + len(layered.states), 1 + len(layered.states) + width)):
            if self._slots[slot]:
                enter[self._place[slot], plan] = prediction.output[i]
        carry = np.diag([1.0] + [0.0] * decaying + [1.0] * width)
        carry[plan, plan] = prediction.transition

        flow = np.pad(layered.flow[:, self._slots] @ self._plain, ((0, 0), (1 + width, 0), (0, 0)))
        outputs = np.concatenate([limit.outputs for limit in layered.limits], axis=1) @ self._plain
        ticks = self._ticks()
        stacks = [
            flow,
            outputs,
            *(stack for tick in ticks for stack in (*tick.samples, tick.update)),
        ]
        used = np.any([stack.any(axis=(1, 2)) for stack in stacks], axis=0)
        factors = [factor for factor, needed in zip(layered.factors, used, strict=True) if needed]
        parameters = list(
            dict.fromkeys(v.data for factor in factors for v in parameters_in(factor))
        )
        return Family(
            parameters=[self._names[parameter] for parameter in parameters],
            lower=np.array([parameter.lower for parameter in parameters]),
            upper=np.array([parameter.upper for parameter in parameters]),
            nominal=np.array([parameter.nominal for parameter in parameters]),
            factors=functools.partial(enclosed_factors, factors, parameters),
            flow=flow[used],
            ticks=[Tick([s[used] for s in t.samples], t.update[used], t.duration) for t in ticks],
            outputs=outputs[used],
            limits=self._limits(),
            noise=self._noise(),
            enter=enter,
            leave=leave,
            carry=carry,
            decaying=decaying,
        )

    @property
    def question(self) -> Question:
        anchor, family, width = self._anchor, self.family, self._prediction.width
        pairs = enumerate(zip(family.limits, anchor.loop.limits, strict=True))
        sides = [Side(i, own, *side) for i, (own, limit) in pairs for side in anchor.sides(limit)]
        start = np.concatenate([anchor.x, self.origin[len(anchor.x) :]])
        return Question(
            family=family,
            sides=sides,
            jump=self.matrix[:, -width:],
            start=self.matrix @ (start - self.origin),
            aim=anchor.reference - anchor.command,
            rounding=2 * np.concatenate(rounding_errors(anchor.loop, anchor.given[:, 0])),
            nearest=nearest_steady,
        )
