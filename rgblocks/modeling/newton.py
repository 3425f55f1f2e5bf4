"""Solving z = f(z) on plain floats, as the native runtime's newton.h does."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

# For n unknowns: the n values of f, then its Jacobian, column by column.
Expansion: TypeAlias = Callable[[Sequence[float]], Sequence[float]]

MAX_UNKNOWNS = 24
# A step from the guess may be halved often; one from another start is soon given up.
NEWTON_STEPS, HALVINGS, FEW_HALVINGS = 80, 20, 3
# Other starts lie this many powers of ten from the guess.
NEAREST_START, FURTHEST_START = -6, 9


def eliminated(rows: list[list[float]]) -> tuple[list[float], bool]:
    """Solve rows for their last column, and say if they are regular. What is left open is 0."""
    count = len(rows)
    for k in range(count - 1):
        best = max(range(k, count), key=[abs(row[k]) for row in rows].__getitem__)
        if best != k:
            # The change of sign keeps the determinant, which is left on the diagonal.
            rows[k], rows[best] = rows[best], [-value for value in rows[k]]
        for row in rows[k + 1 :]:
            if row[k] and rows[k][k]:
                factor = row[k] / rows[k][k]
                row[:] = [a - factor * b for a, b in zip(row, rows[k], strict=True)]
    found = [0.0] * count
    for k in reversed(range(count)):
        if rows[k][k]:
            known = sum(rows[k][j] * found[j] for j in range(k + 1, count))
            found[k] = (rows[k][count] - known) / rows[k][k]
    return found, all(0 < abs(rows[k][k]) < math.inf for k in range(count))


def fixed_point(f: Expansion, guess: Sequence[float], size: float) -> list[float] | None:
    """A solution, and a stable one unless only others are found or `guess` is at another.

    A guess that is not finite is none. Rounding is judged against `size`.
    """
    start = [z if math.isfinite(z) else 0.0 for z in guess]
    near = _newton(f, start, size, HALVINGS)
    if near is not None and is_stable(f, near):
        return near
    is_guided = all(map(math.isfinite, guess))
    if near is not None and is_guided and _has_slope(f(near)) and not is_stable(f, start):
        return near
    best = near
    for found in solutions(f, start, size):
        if is_stable(f, found):
            return found
        if best is None or (not _has_slope(f(best)) and _has_slope(f(found))):
            best = found
    return best


def solutions(f: Expansion, centre: Sequence[float], size: float) -> Iterator[list[float]]:
    """Those that are found from starts ever further from `centre`. They may repeat."""
    inner = [centre[0], centre[0]]
    for power in range(NEAREST_START, FURTHEST_START + 1):
        for side, sign in enumerate((1, -1)):
            start = [z + sign * 10.0**power / (1 + 0.37 * i) for i, z in enumerate(centre)]
            if len(centre) == 1:
                crossing, inner[side] = _bisected(f, inner[side], start[0]), start[0]
                if crossing is not None:
                    found = _newton(f, [crossing], size, HALVINGS)
                    # Where the slope is infinite, this is as near as any number gets.
                    if found or abs(f([crossing])[0] - crossing) <= 1e-7 * abs(crossing):
                        yield found or [crossing]
            if (found := _newton(f, start, size, FEW_HALVINGS)) is not None:
                yield found


def is_stable(f: Expansion, z: Sequence[float]) -> bool:
    """Whether a small lag in the loop would settle at z, by the signs of a trace and a determinant.

    For more than two unknowns these are needed but not enough. Where f has no slope, it is the
    slope just beside z that counts.
    """
    count = len(z)
    for shift in (0.0, 1e-12, -1e-12):
        if _has_slope(values := f([own + shift * (abs(own) or 1.0) for own in z])):
            rows = [
                [*((i == j) - slope for j, slope in enumerate(values[count + i :: count])), 0.0]
                for i in range(count)
            ]
            trace = sum(row[i] for i, row in enumerate(rows))
            regular = eliminated(rows)[1]
            return regular and trace > 1e-9 and not sum(r[i] < 0 for i, r in enumerate(rows)) % 2
    return False


def _has_slope(values: Sequence[float]) -> bool:
    return all(map(math.isfinite, values))


def _bisected(f: Expansion, a: float, b: float) -> float | None:
    """Where f(z) - z changes its sign between a and b, if it does."""
    at_a = f([a])[0] - a
    if not at_a * (f([b])[0] - b) < 0:
        return None
    for _ in range(NEWTON_STEPS):
        middle = (a + b) / 2
        a, b = (middle, b) if at_a * (f([middle])[0] - middle) > 0 else (a, middle)
    return b


def _misfit(values: Sequence[float], z: Sequence[float]) -> float:
    return sum(abs(value - own) for value, own in zip(values, z, strict=False))


def _newton(f: Expansion, z: list[float], size: float, halvings: int) -> list[float] | None:
    count, values = len(z), f(z)
    for _ in range(NEWTON_STEPS):
        misfit = _misfit(values, z)
        if not 0 < misfit < math.inf:
            return z if misfit == 0 else None
        rows = [[*values[count + i :: count], z[i] - values[i]] for i in range(count)]
        for i, row in enumerate(rows):
            row[i] -= 1
        step, regular = eliminated(rows)
        if regular and all(
            abs(move) <= (1e-9 if abs(value - own) <= 1e-6 * abs(own) else 4e-15) * abs(own)
            for move, own, value in zip(step, z, values, strict=False)
        ):
            return [own + move for own, move in zip(z, step, strict=True)]
        for halving in range(halvings):
            trial = [own + move / 2**halving for own, move in zip(z, step, strict=True)]
            if _misfit(found := f(trial), trial) < (1 - 0.25 / 2**halving) * misfit:
                z, values = trial, found
                break
        else:
            break
    return z if _misfit(values, z) <= 1e-13 * max(size, *map(abs, z)) + 1e-15 else None
