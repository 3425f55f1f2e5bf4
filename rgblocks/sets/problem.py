"""The question that every kind of admissible set answers."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from rgblocks.errors import UnstableLoopError
from rgblocks.sets.disturbance_set import DisturbanceSet
from rgblocks.sets.polynomials import Array, Monomial, Polynomial, fixed, majorant

MAX_HORIZON = 50_000


@dataclass(frozen=True, eq=False)
class Box:
    """Bounds on z. They hold wherever the limits are kept for the first `steps` steps."""

    lower: Array
    upper: Array
    steps: int = 0

    @property
    def size(self) -> Array:
        return np.maximum(np.abs(self.lower), np.abs(self.upper))


@dataclass(frozen=True, eq=False)
class Limit:
    """lower + allowance <= y0 + curved(y, theta) <= upper - allowance, in each view.

    A view is one instant of the period: y = maps[view] (1, z) + e, with e between `noise_low`
    and `noise_high`. The first `samples` views are sample instants. The variables of `curved`
    are the entries of y, then the parameters theta, each in [-1, 1]. `at_zero` is the
    value when every signal is 0.
    """

    name: str
    curved: Polynomial
    maps: Array
    noise_low: Array
    noise_high: Array
    allowance: Array
    lower: float
    upper: float
    samples: int = 1
    at_zero: float = 0.0

    @property
    def outputs(self) -> int:
        return int(self.maps.shape[1])

    @property
    def polynomial(self) -> dict[Monomial, float]:
        return {(0,): 1.0, **self.curved}

    @property
    def parameters(self) -> list[int]:
        return sorted({i for monomial in self.curved for i in monomial if i >= self.outputs})

    @property
    def nominal_curved(self) -> dict[Monomial, float]:
        return fixed(self.curved, dict.fromkeys(self.parameters, 0.0))

    @property
    def sides(self) -> list[tuple[float, float]]:
        """(sign, bound) for each finite side, which reads sign * value <= bound."""
        both = ((1.0, self.upper), (-1.0, -self.lower))
        return [(sign, bound) for sign, bound in both if math.isfinite(bound)]

    def blurred(self, errors: Array) -> Limit:
        """The same limit for outputs of which the first few may be off by `errors`."""
        wider = np.pad(errors, (0, self.outputs - len(errors)))
        return replace(self, noise_low=self.noise_low - wider, noise_high=self.noise_high + wider)

    def scale(self, box: Box) -> float:
        """The unit of margins and tolerances: half the width between two limits.

        For one limit: the smallest of its size, its distance from `at_zero`, and the value's range.
        """
        if math.isfinite(self.upper - self.lower):
            return (self.upper - self.lower) / 2
        at_origin = np.abs(self.maps[0, :, 0])
        moved = at_origin + np.abs(self.maps[0, :, 1:]) @ box.size
        span = float(majorant(self.polynomial, moved) - majorant(self.polynomial, at_origin))
        sign, bound = self.sides[0]
        sizes = [size for size in (abs(bound), span) if size > 0] or [1.0]
        distance = abs(sign * bound - self.at_zero)
        return min(*sizes, distance) if distance > 1e-3 * min(sizes) else min(sizes)


@dataclass(frozen=True, eq=False)
class Problem:
    """z+ = transition z + e, with e in `noise`, must keep `limits` for ever.

    The last `constant` coordinates never change and do not affect the others, which decay.
    Their steady values must keep each limit with `margin` of its scale to spare.
    """

    transition: Array
    noise: DisturbanceSet
    limits: list[Limit]
    names: list[str]
    constant: int = 0
    margin: float = 1e-3

    @property
    def size(self) -> int:
        return len(self.transition)

    @property
    def decaying(self) -> int:
        return self.size - self.constant

    @property
    def step(self) -> Array:
        """The transition of (1, z)."""
        matrix = np.eye(self.size + 1)
        matrix[1:, 1:] = self.transition
        return matrix

    @property
    def settled(self) -> Array:
        """The map from (1, z) to where it ends up."""
        return np.diag([1.0] + [0.0] * self.decaying + [1.0] * self.constant)

    def steps_to_decay(self, fraction: float) -> int:
        return decay_steps(self.transition[: self.decaying, : self.decaying], fraction)


def decay_steps(matrix: Array, fraction: float) -> int:
    """How long the slowest mode of a stable matrix takes to shrink to `fraction`."""
    radius = max(float(np.abs(np.linalg.eigvals(matrix)).max(initial=0.0)), 1e-3)
    return math.ceil(math.log(fraction) / math.log(radius)) + len(matrix)


def require_stable(matrix: Array, names: list[str], owner: str) -> None:
    """Refuse a transition matrix with a pole on or outside the unit circle."""
    from scipy.linalg import eig

    if not len(matrix):
        return
    poles, left, right = eig(matrix, left=True)  # type: ignore[misc]  # the stubs omit `right`
    worst = int(np.abs(poles).argmax())
    if abs(poles[worst]) >= 1 - 1e-10:
        # The product of left and right eigenvectors does not depend on the states' units.
        state = names[int(np.abs(left[:, worst] * right[:, worst]).argmax())]
        pole = poles[worst] if poles[worst].imag else poles[worst].real
        raise UnstableLoopError(
            f"{owner} is not stable: it has a pole at {pole:.6g}, of size {abs(pole):.6g}, mostly"
            f" in {state}. Stabilise the loop, so that every pole is inside the unit circle."
        )


def steady_state(matrix: Array, forcing: Array) -> tuple[Array, Array]:
    """Where x+ = matrix x + each column of `forcing` settles, and the size of what was summed.

    An entry that is only the rounding error of that sum is made exactly 0.
    """
    inverse = np.linalg.inv(np.eye(len(matrix)) - matrix)
    rest = inverse @ forcing
    size = np.abs(inverse) @ (np.abs(forcing) + np.abs(matrix) @ np.abs(rest))
    rest[np.abs(rest) <= 1e-14 * size] = 0.0
    return rest, size


def powers(rows: Array, step: Array, count: int) -> Array:
    """rows, rows step, rows step^2, ...: `count` of them, along a new first axis."""
    stack, jump = rows[None], step
    while len(stack) < count:
        more = stack[: count - len(stack)]
        stack = np.concatenate([stack, (more.reshape(-1, len(step)) @ jump).reshape(more.shape)])
        jump = jump @ jump
    return stack
