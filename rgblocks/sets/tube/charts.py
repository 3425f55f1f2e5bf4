"""The linearised loop at a rest: whether it is stable, and coordinates in which it contracts."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy.linalg import expm, matrix_balance

from rgblocks.sets.polynomials import Array
from rgblocks.sets.tube.kernel import Chart
from rgblocks.sets.tube.rests import Tangent


class LocalMotion:
    """`within` are maps from the start of a short time to instants in it; the last ends it."""

    def __init__(self, rest: Tangent) -> None:
        tape, count = rest.tape, rest.tape.states
        self.rest, rows = rest, rest.slopes[:count, :count]
        self.flow = rows * tape.flowing[:, None]
        self.within = [np.eye(count)]
        if not tape.jumps:
            self.duration = 0.2 / (np.abs(np.linalg.eigvals(self.flow)).max() or 1.0)
            self.within.append(self._flowed(self.duration))
            return
        self.duration = tape.period
        for tick in tape.ticks:
            state = self.within[-1].copy()
            for i in tick.sampled:
                state[i] = rows[i] @ state
            self.within.append(state.copy())
            state[list(tick.updated)] = rows[list(tick.updated)] @ state
            half = self._flowed(tick.duration / 2)
            self.within += [half @ state, half @ half @ state]

    def _flowed(self, seconds: float) -> Array:
        balanced, (scale, _) = matrix_balance(self.flow * seconds, permute=False, separate=True)
        return np.asarray(scale[:, None] * expm(balanced) / scale)

    @cached_property
    def radius(self) -> float:
        step = self.within[-1]
        return float(np.abs(np.linalg.eigvals(step)).max()) if np.isfinite(step).all() else math.inf

    @property
    def is_stable(self) -> bool:
        return self.radius < 1 - 1e-9

    @property
    def settling(self) -> float:
        return self.duration / -math.log(max(self.radius, 0.2))

    @cached_property
    def _later(self) -> Array:
        """Maps to instants spread over the whole transient."""
        found, power = list(self.within), self.within[-1]
        for _ in range(math.ceil(math.log2(4 * self.settling / self.duration))):
            found += [found[-1] @ power, found[-1] @ power @ power]
            power = power @ power
        return np.array(found)

    def limit_peaks(self) -> Array:
        """The most that each limit moves, for a unit step of each command."""
        rest, count, width = self.rest, self.rest.tape.states, self.rest.tape.commands
        transient = rest.slopes[count:, :count] @ self._later @ rest.gain[:, :width]
        return np.asarray(np.abs(rest.limit_gain[:, :width] - transient).max(axis=0))

    def _state_sizes(self, strides: Array, rooms: Array) -> Array:
        """How far the inputs move each state; if they do not, how far it takes to matter."""
        rest, count = self.rest, self.rest.tape.states
        moved = np.abs(self._later @ (rest.gain * np.append(strides, rest.tape.half))).max(
            axis=(0, 2)
        )
        seen = np.abs(rest.tape.sides(rest.slopes[count:, :count]) @ self._later).max(axis=0)
        effect = (seen / rooms[:, None]).max(axis=0)
        mattering = np.divide(0.05, effect, out=np.maximum(np.abs(rest.x), 1.0), where=effect > 0)
        return np.asarray(np.where(moved > 1e-7 * mattering, moved, mattering))

    def chart(self, strides: Array, rooms: Array) -> Chart:
        """z's square is the sum of the states' squares over the future, the later weighted more."""
        sizes = self._state_sizes(strides, rooms)
        within = np.array(self.within) * sizes / sizes[:, None]
        cost = np.einsum("kij,kil->jl", within[:-1], within[:-1])
        step = within[-1] * math.exp(0.5 * self.duration / self.settling)
        for _ in range(math.ceil(math.log2(40 * self.settling / self.duration)) + 2):
            cost, step = cost + step.T @ cost @ step, step @ step
        into = (
            np.linalg.cholesky(cost * len(cost) / np.trace(cost) + 1e-12 * np.eye(len(cost))).T
            / sizes
        )
        speed = float(np.linalg.norm(into @ self.flow @ np.linalg.inv(into)))
        return Chart(self.rest.x.copy(), into, speed, self.settling)
