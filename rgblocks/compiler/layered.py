"""A loop's linear equations as matrices, with a layer for each function of the parameters."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from rgblocks.compiler.algebra import Poly, parameters_in
from rgblocks.compiler.hybrid import Assignment, Hybrid, Segment, one_period
from rgblocks.compiler.intervals import enclose
from rgblocks.compiler.loop import Loop, LoopLimit
from rgblocks.compiler.residuals import Residual
from rgblocks.errors import ExtractionError
from rgblocks.modeling.bounds import Bounds
from rgblocks.modeling.clock import Clock
from rgblocks.modeling.expressions import Parameter, Symbol
from rgblocks.sets.disturbance_set import DisturbanceSet
from rgblocks.sets.polynomials import Array

_STIFF = 100.0


@dataclass(frozen=True, eq=False, kw_only=True)
class LayeredLoop:
    """Every matrix and row is a stack: the sum of each layer times its one of `factors`.

    The first factor is 1. The slots are 1, the states, the inputs, the disturbances, then held
    copies. `noise` is the disturbances' range in them, and `watched` are further sample clocks.
    """

    states: list[str]
    symbols: list[Symbol]
    inputs: list[str]
    disturbances: list[tuple[str, Bounds]]
    period: Fraction | None
    factors: list[Poly]
    flow: Array
    samples: list[Assignment]
    updates: list[Assignment]
    noise: DisturbanceSet
    limits: list[LoopLimit]
    residuals: list[Residual]
    watched: frozenset[Clock]

    @property
    def parameters(self) -> list[Parameter]:
        return list(dict.fromkeys(v.data for factor in self.factors for v in parameters_in(factor)))

    def factors_at(self, values: Mapping[Parameter, float]) -> Array:
        """At nominal parameters where `values` has none."""
        found = []
        for factor in self.factors:
            point = {v: values.get(v.data, v.data.nominal) for v in parameters_in(factor)}
            found.append(float(enclose(factor, {v: (at, at) for v, at in point.items()})[1]))
        if not np.isfinite(found).all():
            names = ", ".join(parameter.name for parameter in self.parameters)
            raise ExtractionError(
                f"For some {names} the loop's coefficients are unbounded or undefined. Narrow the"
                " range."
            )
        return np.array(found)

    def at(self, values: Mapping[Parameter, float], calm: bool = False) -> Loop:
        """The sampled loop for these parameters. If `calm`, disturbances stay at their centre."""
        weights, size = self.factors_at(values), self.flow.shape[1]

        def summed(layers: Array) -> Array:
            return np.asarray(np.tensordot(weights, layers, 1))

        count, width = len(self.states), len(self.inputs)
        given = 1 + count + width + sum(bounds.width for _, bounds in self.disturbances)
        samples, updates = (
            [(clock, slot, summed(row)) for clock, slot, row in assignments]
            for assignments in (self.samples, self.updates)
        )
        noise = DisturbanceSet.none(size) if calm else self.noise
        hybrid = Hybrid(summed(self.flow), samples, updates, list(range(given)), noise)
        if self.period is None:
            segments, final, spread = (
                list[Segment](),
                hybrid.flow[:, :given],
                DisturbanceSet.none(size),
            )
        else:
            segments, final, spread = one_period(hybrid, self.period, self.watched)
        own = slice(1, count + 1)
        offset, A, B, Bw = np.split(final[own], np.cumsum([1, count, width]), axis=1)
        return Loop(
            states=self.states,
            symbols=self.symbols,
            inputs=self.inputs,
            disturbances=self.disturbances,
            period=None if self.period is None else float(self.period),
            A=A,
            B=B,
            Bw=Bw,
            offset=offset[:, 0],
            spread=spread.through(np.eye(size)[own]),
            slot_noise=noise,
            segments=segments,
            limits=[dataclasses.replace(k, outputs=summed(k.outputs)) for k in self.limits],
            residuals=self.residuals,
        )

    @cached_property
    def calm(self) -> Loop:
        """The nominal loop without its disturbances' spread, which is costly if it is stiff."""
        return self.at({}, calm=True)

    @cached_property
    def nominal(self) -> Loop:
        return self.calm if self.is_stiff else self.at({})

    @cached_property
    def is_stiff(self) -> bool:
        """Whether following the disturbances through one period on an even grid is too slow."""
        segments = self.calm.segments
        speed = np.abs(np.linalg.eigvals(np.abs(segments[0].flow))).max()
        return bool(speed * max(segment.duration for segment in segments) > _STIFF)
