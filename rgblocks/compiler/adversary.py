"""A disturbance that tries to break a limit. It knows the linear loop, and nothing of the set."""

from __future__ import annotations

import numpy as np

from rgblocks.compiler.loop import Loop
from rgblocks.modeling.attack import Attack
from rgblocks.modeling.system import DisturbanceInput
from rgblocks.sets.polynomials import Array, Basis, fixed
from rgblocks.sets.problem import decay_steps, powers, steady_state

_MAX_LOOKAHEAD = 200


class Adversary:
    """Each run's seed picks one side of one limit, linearised at rest under `command`.

    At each draw the adversary finds the future step at which it could push that side furthest,
    and gives the direction that does so.
    """

    def __init__(self, loop: Loop, command: Array) -> None:
        count, width = loop.B.shape
        self._gain = steady_state(loop.A, np.column_stack([loop.drift, loop.B]))[0]
        given = np.concatenate([[1.0], self._gain @ np.append(1.0, command), command, loop.centre])
        gradients = []
        self.sides: list[str] = []
        for limit in loop.limits:
            outputs = limit.outputs @ loop.segments[0].start
            thetas = {i: 0.0 for monomial in limit.curved for i in monomial if i >= len(outputs)}
            polynomial = {(0,): 1.0, **fixed(limit.curved, thetas)}
            basis = Basis(len(outputs), polynomial)
            slopes = basis.slopes(np.append(1.0, outputs @ given))[1:] @ basis.coefficients(
                polynomial
            )
            sides = [
                sign for sign, end in ((1, limit.upper), (-1, limit.lower)) if np.isfinite(end)
            ]
            self.sides += [limit.name] * len(sides)
            gradients += [sign * slopes @ outputs for sign in sides]
        rows = np.array(gradients)
        steps = min(decay_steps(loop.A, 0.01), _MAX_LOOKAHEAD)
        self._response = powers(rows[:, 1 : 1 + count], loop.A, steps + 1).swapaxes(0, 1)
        direct = rows[:, None, 1 + count + width :]
        self._effect = np.concatenate([direct, self._response[:, :-1] @ loop.Bw], axis=1)
        self._columns, half_widths = {}, list[float]()
        for name, bounds in loop.disturbances:
            self._columns[name] = slice(len(half_widths), len(half_widths) + bounds.width)
            half_widths += list((bounds.upper - bounds.lower) / 2)
        reach = np.cumsum(np.abs(self._effect) @ np.array(half_widths), axis=1)
        # A slight preference for sooner makes it finish the push that it has begun.
        self._reach = reach - 0.01 * reach[:, -1:] * np.linspace(0, 1, steps + 1)

    def attack(self, noise: DisturbanceInput, seed: int) -> Attack:
        """Its choices as tables, which either engine can search."""
        side, columns = seed % len(self.sides), self._columns.get(noise.name)
        effect = self._effect[side]
        directions = effect[:, columns] if columns else np.ones((len(effect), noise.bounds.width))
        return Attack(
            rows=noise.bounds.extreme(directions),
            rest=self._gain,
            response=self._response[side],
            reach=self._reach[side],
        )
