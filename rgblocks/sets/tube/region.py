"""The points that a prover accepts, as a set that can be asked, sliced and searched."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from rgblocks.sets.polynomials import Array
from rgblocks.sets.problem import Box
from rgblocks.sets.redundancy import TOLERANCE
from rgblocks.sets.region import Region
from rgblocks.sets.tube.prover import Prover
from rgblocks.sets.tube.steady import SteadyCommands

METHOD = "predictive"
# The least excess of a point that was not proved.
_OUTSIDE = 1e-4
_SAMPLES, _HALVINGS = 6, 10
# Stations further off than this many strides are left out of the box.
_SHOWN = 100.0


@dataclass(frozen=True, eq=False)
class JudgedRegion(Region):
    """It has no rows: `judge` gives each point's excess and limit. The box only guides searches.

    The last `commands` entries of a point are v. A line is likeliest to meet the set where it
    passes nearest to one of the `landmarks`, as measured by that one's matrix in `metrics`.
    """

    judge: Callable[[Array], tuple[float, str]]
    commands: int
    landmarks: Array
    metrics: Array

    def tightest(self, point: Array) -> tuple[float, str]:
        return self.judge(point) if np.isfinite(point).all() else (np.inf, "")

    def excess(self, points: Array) -> Array:
        return np.array([self.tightest(point)[0] for point in points])

    def contains(self, point: Array, tolerance: float = TOLERANCE) -> bool:
        return self.tightest(point)[0] <= 0

    def last_inside(self, start: ArrayLike, end: ArrayLike) -> float | None:
        """The last of a few samples that is inside, carried on to the edge by halving."""
        base, way = np.asarray(start, float), np.subtract(end, start)
        along = self.metrics @ way
        gaps = np.einsum("kij,kj->ki", self.metrics, self.landmarks - base)
        shares = np.clip((gaps * along).sum(axis=1) / ((along**2).sum(axis=1) + 1e-300), 0, 1)
        likeliest = shares[np.linalg.norm(gaps - shares[:, None] * along, axis=1).argmin()]
        outside = None
        for inside in sorted({*np.linspace(0, 1, _SAMPLES).tolist(), float(likeliest)})[::-1]:
            if self.contains(base + inside * way):
                break
            outside = inside
        else:
            return None
        for _ in range(0 if outside is None else _HALVINGS):
            assert outside is not None
            middle = (inside + outside) / 2
            inside, outside = (
                (middle, outside) if self.contains(base + middle * way) else (inside, middle)
            )
        return inside


def _judge_plan(prover: Prover, point: Array) -> tuple[float, str]:
    count = prover.tape.read
    found = prover.prove(point[:count], point[count:], 3 * prover.atlas.budget)
    worst = float(found.excess.max())
    return (min(worst, 0.0) if found.passed else max(worst, _OUTSIDE)), prover.tape.limit_of(
        found.excess
    )


def _judge_rest(prover: Prover, margin: float, v: Array) -> tuple[float, str]:
    if (rest := prover.rest_under(v)) is None:
        return 1.0, ""
    excess = SteadyCommands(prover.kernel, prover.atlas.strides, margin).excess(rest)
    return float(excess.max()), prover.tape.limit_of(excess)


def regions_of(prover: Prover, margin: float, target: Array) -> tuple[JudgedRegion, JudgedRegion]:
    """The admissible points (x, v), and the steady commands that look safe."""
    atlas, count = prover.atlas, prover.tape.read
    distances = np.abs((atlas.commands - target) / atlas.strides).max(axis=1)
    shown = np.flatnonzero(distances <= max(_SHOWN, distances.min())).tolist()
    rests = np.array([np.append(atlas.charts[i].origin[:count], atlas.commands[i]) for i in shown])
    metrics = np.zeros((len(shown), prover.tape.states + len(target), rests.shape[1]))
    for metric, i in zip(metrics, shown, strict=True):
        into, gain = atlas.charts[i].into[:, :count], prover.station(i).gain[:count, : len(target)]
        metric[: len(into)] = np.hstack([into, -into @ gain])
        metric[len(into) :, count:] = np.diag(0.5 / atlas.strides)
    states = np.max([np.linalg.norm(atlas.charts[i].back[:count], axis=1) for i in shown], axis=0)
    pad = 2.5 * np.append(states, atlas.strides)
    lower, upper = rests.min(axis=0) - pad, rests.max(axis=0) + pad
    horizon = int(7 * atlas.charts[atlas.nearest(target)].settling / prover.tape.period) + 1

    def region(
        own: slice, judge: Callable[[Array], tuple[float, str]], measures: Array
    ) -> JudgedRegion:
        size = len(lower[own])
        return JudgedRegion(
            blocks=(),
            frame=np.eye(size + 1, size, -1),
            origin=np.zeros(size),
            box=Box(lower[own], upper[own]),
            names=prover.tape.limits,
            method=METHOD,
            horizon=horizon,
            judge=judge,
            commands=len(target),
            landmarks=rests[:, own],
            metrics=measures,
        )

    return (
        region(slice(None), partial(_judge_plan, prover), metrics),
        region(
            slice(count, None),
            partial(_judge_rest, prover, margin),
            metrics[:, -len(target) :, count:],
        ),
    )
