"""Holding the extracted loop and limits against one period of the true equations.

It runs in every compile, so that a fault in extraction ends in an error and not in a guarantee.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rgblocks.analysis.scatter import scattered_points
from rgblocks.analysis.true_period import PARTS, PeriodEnd, TruePeriod
from rgblocks.compiler.certificate import Certificate
from rgblocks.compiler.error_coordinates import ErrorCoordinates
from rgblocks.compiler.loop import Loop
from rgblocks.errors import ExtractionError, RgblocksError
from rgblocks.modeling.expressions import Parameter
from rgblocks.sets.polynomials import Array, majorant, value_range
from rgblocks.sets.problem import Box, Limit
from rgblocks.sets.tube.kernel import Mode
from rgblocks.sets.tube.prover import Prover
from rgblocks.simulation.scenario import Scenario

_POINTS = 6
_MOST_FAILED_RUNS = 2
_INNER_PART = 5
_STIFF = 500.0
# The solver's error stays well below this fraction of a quantity's range.
_TOLERANCE = 1e-6
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class _Sample:
    point: Array
    parameters: dict[Parameter, float]
    outcome: PeriodEnd


def cross_check(certificate: Certificate) -> None:
    """Raise if the model misses the truth by more than its bounds."""
    system, layered = certificate.system, certificate.layered
    if (prover := certificate.sets.prover) is not None:
        _check_tubes(certificate, prover)
        return
    calm = layered is not None and layered.is_stiff
    # Without the disturbances' spread there is no bound to hold a residual term to.
    if calm and certificate.loop.residuals:
        return
    trials = list(_trials(certificate, TruePeriod(system, certificate.loop.symbols, calm)))
    if layered is None or not layered.parameters:
        groups = [(certificate.loop, trials)] if trials else []
    else:
        groups = [(layered.at(trial.parameters, calm), [trial]) for trial in trials]
    for loop, own in groups:
        comparison = _Comparison(certificate, loop, own, np.array([t.point for t in trials]))
        for index in range(len(system.constraints)):
            comparison.check_limit(index)
        comparison.check_states()


def _check_tubes(certificate: Certificate, prover: Prover) -> None:
    """A tube for each trial's own parameters must hold its states and its limits' values."""
    system, tape, count = certificate.system, prover.tape, prover.tape.read
    exact = Prover(tape, prover.atlas)
    for trial in _trials(certificate, TruePeriod(system, certificate.loop.symbols, calm=False)):
        values = {system.names[parameter]: value for parameter, value in trial.parameters.items()}
        cell = tape.whole_cell()
        for i, name in enumerate(tape.parameters):
            cell[:, i] = values[name], 0.0
        x, v = trial.point[:count], trial.point[count:]
        tube = exact.carry(x, v, cell, Mode.SCREEN, prover.atlas.budget, tape.period)
        # Past a saturation, the tape is no longer meant to be the diagram.
        if not tube.passed:
            continue
        chart = prover.atlas.charts[prover.atlas.nearest(v)]
        end, back = trial.outcome, chart.back[:count]
        gaps = np.abs(end.x - chart.origin[:count] - back @ tube.centre[0])
        allowed = np.sqrt(np.einsum("ij,jk,ik->i", back, tube.shape, back))
        allowed += 1e-6 * (np.linalg.norm(back, axis=1) + np.abs(end.x - x)) + 1e-9 * np.abs(x)
        if (gaps > allowed).any():
            name = certificate.loop.states[int((gaps / allowed).argmax())]
            raise _mismatch(certificate, trial.point, f"{name} leaves its tube")
        # The last row is logged after the next tick, which is the next period's.
        seen = np.where(
            tape.always, [end.values[:-1].min(axis=0), end.values[:-1].max(axis=0)], end.values[0]
        )
        sides = np.column_stack([seen[1], -seen[0]]).ravel()
        excess = (sides - 1e-9 * np.abs(sides) - tape.bounds) / prover.atlas.scales
        if (beyond := excess > tube.excess + 1e-6).any():
            name = tape.limit_of(beyond)
            raise _mismatch(certificate, trial.point, f"constraint {name!r} leaves its tube")


def _trials(certificate: Certificate, truth: TruePeriod) -> Iterator[_Sample]:
    generator, design = np.random.default_rng(0), certificate.design
    points = scattered_points(design, certificate.sets.any_reference, _POINTS, generator)
    states, plans = np.split(points, [len(design.A)], axis=1)
    ranges = np.ptp(states, axis=0)
    atol, failures = 1e-12 * ranges[ranges > 0].min(initial=1.0), 0
    segments = certificate.loop.segments
    speed = np.abs(np.linalg.eigvals(segments[0].flow)).max() * sum(s.duration for s in segments)
    solver = "LSODA" if speed > _STIFF else "DOP853"
    for point, x, plan in zip(points, states, plans, strict=True):
        scenario: Scenario = truth.scenario(
            x, design.prediction.command @ plan, atol, solver, generator
        )
        try:
            outcome = truth.run(scenario)
        except RgblocksError:
            outcome = None
        if outcome is not None and np.isfinite(outcome.values).all():
            yield _Sample(point, truth.parameters(scenario), outcome)
            continue
        if (block := truth.undefined_in(scenario)) is not None:
            raise _mismatch(certificate, point, f"block {block!r} has no value")
        # A run may also stop where the solver gives up, as on a sliding mode.
        failures += 1
        if failures == _MOST_FAILED_RUNS:
            return


class _Comparison:
    """Arrays have a row for each trial."""

    def __init__(
        self, certificate: Certificate, loop: Loop, trials: list[_Sample], scattered: Array
    ) -> None:
        """The `scattered` points give the sizes by which a gap is judged."""
        self._certificate, self._outcomes = certificate, [trial.outcome for trial in trials]
        prediction, self._scattered = certificate.design.prediction, scattered
        self._coordinates = ErrorCoordinates(loop, prediction, certificate.ports.block.margin)
        self._problem = self._coordinates.problem()
        self._points = np.array([trial.point for trial in trials])
        plans = self._points[:, len(loop.A) :]
        ends = np.array([outcome.x for outcome in self._outcomes])
        self._start, self._end, self._next = (
            self._inner(points)
            for points in (
                self._points,
                np.hstack([ends, plans]),
                np.hstack([ends, plans @ prediction.shift.T]),
            )
        )
        every = np.vstack([self._inner(scattered), self._next])[:, 1:]
        self._magnitudes = np.abs(self._coordinates.matrix) @ np.abs(scattered).max(axis=0)
        self._box = Box(every.min(axis=0), every.max(axis=0))

    def _inner(self, points: Array) -> Array:
        z = (points - self._coordinates.origin) @ self._coordinates.matrix.T
        return np.column_stack([np.ones(len(z)), z])

    def check_states(self) -> None:
        problem, coordinates = self._problem, self._coordinates
        missed = (self._next - self._start @ problem.step.T)[:, 1:]
        low, high = problem.noise.extent(np.eye(problem.size))
        moved = np.abs(self._scattered - coordinates.origin).max(axis=0)
        sizes = _TOLERANCE * np.abs(coordinates.matrix) @ moved + _ROUNDING * self._magnitudes
        slack = sizes + np.abs(problem.transition) @ sizes + _TOLERANCE * self._box.size
        gaps = np.maximum(low - missed, missed - high)
        for trial, i in np.argwhere(gaps > slack):
            what = f"{problem.names[i]} ends {gaps[trial, i]:.3g} from where the model allows"
            raise _mismatch(self._certificate, self._points[trial], what)

    def check_limit(self, index: int) -> None:
        certificate, limit = self._certificate, self._problem.limits[index]
        values = np.array([outcome.values[:, index] for outcome in self._outcomes])
        first, last = self._range(limit, self._start), self._range(limit, self._end)
        self._require(limit, values[:, 0], first[:, :, 0])
        self._require(limit, values[:, -1], last[:, :, 0])
        if not certificate.options.always:
            ticks = np.concatenate([first, last[:, :, :1]], axis=2)
            hull = np.array([ticks[0].min(axis=1), ticks[1].max(axis=1)])
            for side in (0, 1):
                reached = np.array([outcome.at_samples[side, index] for outcome in self._outcomes])
                self._require(limit, reached, hull)
        if certificate.options.always or certificate.loop.limits[index].always:
            inside = self._coordinates.limit_at(index, _INNER_PART / PARTS)
            self._require(limit, values[:, _INNER_PART], self._range(inside, self._start)[:, :, 0])

    def _range(self, limit: Limit, z: Array) -> Array:
        """What the model allows for the limit's value: an array (side, trial, view)."""
        y = np.einsum("voz,tz->tvo", limit.maps, z)
        low, high = value_range(limit.polynomial, y + limit.noise_low, y + limit.noise_high)
        sizes = np.abs(limit.maps) @ np.append(1.0, self._box.size)
        slack = _TOLERANCE * (
            limit.scale(self._box)
            + 0.01 * majorant(limit.polynomial, sizes - np.abs(limit.maps[..., 0]))
        )
        rounded = np.abs(limit.maps) @ np.append(1.0, self._magnitudes) * _ROUNDING
        slack += majorant(limit.polynomial, sizes + rounded) - majorant(limit.polynomial, sizes)
        return np.array([low - slack, high + slack])

    def _require(self, limit: Limit, values: Array, allowed: Array) -> None:
        gaps = np.maximum(allowed[0] - values, values - allowed[1])
        for trial in np.flatnonzero(gaps > 0):
            what = (
                f"constraint {limit.name!r} is {values[trial]:.6g}, which is {gaps[trial]:.3g} from"
                " what the model allows"
            )
            raise _mismatch(self._certificate, self._points[trial], what)


def _mismatch(certificate: Certificate, point: Array, what: str) -> ExtractionError:
    pairs = list(zip(certificate.loop.states, point, strict=False))
    start = ", ".join(f"{name} = {value:.6g}" for name, value in pairs[:4]) or "rest"
    return ExtractionError(
        f"The extracted loop does not match the diagram's equations, so nothing can be guaranteed:"
        f" within one period from {start}{', ...' if len(pairs) > 4 else ''}, {what}. If very large"
        " terms cancel there, write the equations in their differences."
    )
