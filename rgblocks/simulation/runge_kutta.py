"""One attempt at a step of Dormand and Prince's 8(5,3) method, on SciPy's coefficients.

SciPy's own stepper spends most of its time on small arrays and on starting again at each
sample. Small systems get the formulas written out on floats; others use whole arrays.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
from scipy.integrate import DOP853

from rgblocks.simulation.dense import Array, Polynomials
from rgblocks.simulation.motion import FAR, ROUNDING

MAX_UNROLLED_STATES = 40

# (rates, t, h, t at the last stage, x, d, span, rtol, atols, dense) -> (error, x, polynomials)
Result: TypeAlias = tuple[float, list[float] | None, Polynomials]
Attempt: TypeAlias = Callable[..., Result]
Rates: TypeAlias = Callable[..., tuple[float, ...]]

_STAGES = [(DOP853.C[s], DOP853.A[s, :s]) for s in range(12)]
_DENSE_STAGES = [(1.0, DOP853.B)] + [
    (c, row[:s]) for s, c, row in zip(range(13, 16), DOP853.C_EXTRA, DOP853.A_EXTRA, strict=True)
]


def attempt_for(count: int) -> Attempt:
    return _on_arrays if not 0 < count <= MAX_UNROLLED_STATES else _unrolled(count)


@functools.cache
def _unrolled(count: int) -> Attempt:
    each = range(count)

    def listed(pattern: str) -> str:
        return "".join(pattern.replace("#", str(i)) + ", " for i in each)

    def mix(weights: Iterable[float]) -> str:
        return "+".join(f"{float(w)!r}*k{s}_#" for s, w in enumerate(weights) if w)

    def stage(s: int, c: float, weights: Iterable[float]) -> str:
        time = "last" if c == 1 else f"t + {float(c)!r}*h"
        point = f"x# + h*({mix(weights)})" if s else "x#"
        return f"{listed(f'k{s}_#')} = rates({time}, d, {listed(point)})"

    def per_state(*patterns: str) -> list[str]:
        return [pattern.replace("#", str(i)) for i in each for pattern in patterns]

    polynomial = "(x#, e#, h*k0_# - e#, 2*e# - h*(k0_# + k12_#), "
    polynomial += ", ".join(f"h*({mix(row)})" for row in DOP853.D) + ")"
    body = [
        f"{listed('x#')} = x",
        f"{listed('low#, high#')} = span",
        f"{listed('atol#')} = atols",
        f"least = {ROUNDING}/rtol",
        *(stage(s, *row) for s, row in enumerate(_STAGES)),
        "fifth = third = 0.0",
        *per_state(
            f"e# = h*({mix(DOP853.B)})",
            "y# = x# + e#",
            "if y# > high#: high# = y#",
            "elif y# < low#: low# = y#",
            "size = high# if high# > -low# else -low#",
            f"moved = {FAR}*(high# - low#)",
            "if moved < size: size = min(size, max(moved, least*size))",
            "size = atol# + rtol*size",
            f"part = ({mix(DOP853.E5)})/size; fifth += part*part",
            f"part = ({mix(DOP853.E3)})/size; third += part*part",
        ),
        "error = h*fifth/(fifth + 0.01*third)**0.5 if fifth else 0.0",
        "if not error <= 1.0: return error, None, ()",
        f"span[:] = {listed('low#, high#')}",
        f"if not dense: return error, [{listed('y#')}], ()",
        *(stage(s, *row) for s, row in enumerate(_DENSE_STAGES, start=12)),
        f"return error, [{listed('y#')}], ({listed(polynomial)})",
    ]
    scope: dict[str, Any] = {}
    header = "def attempt(rates, t, h, last, x, d, span, rtol, atols, dense):"
    exec("\n    ".join([header, *body]), scope)
    return scope["attempt"]  # type: ignore[no-any-return]


def _on_arrays(
    rates: Rates,
    t: float,
    h: float,
    last: float,
    x: list[float],
    d: list[float],
    span: list[float],
    rtol: float,
    atols: list[float],
    dense: bool,
) -> Result:
    start, slopes = np.array(x), np.empty((16, len(x)))

    def mix(weights: Array) -> Array:
        return weights @ slopes[: weights.shape[-1]]

    def stage(s: int, c: float, weights: Array) -> None:
        point = start + mix(h * weights) if s else start
        slopes[s] = rates(last if c == 1 else t + c * h, d, *point.tolist())

    for s, row in enumerate(_STAGES):
        stage(s, *row)
    change = mix(h * DOP853.B)
    end = start + change
    low, high = np.minimum(span[::2], end), np.maximum(span[1::2], end)
    size = np.maximum(high, -low)
    size = atols + rtol * np.minimum(size, np.maximum(FAR * (high - low), ROUNDING / rtol * size))
    fifth, third = (np.square(mix(e[:12]) / size).sum(axis=0) for e in (DOP853.E5, DOP853.E3))
    error = float(h * fifth / np.sqrt(fifth + 0.01 * third + 1e-300))
    if not error <= 1.0:
        return error, None, ()
    span[::2], span[1::2] = low.tolist(), high.tolist()
    state = end.tolist()
    if not dense:
        return error, state, ()
    for s, row in enumerate(_DENSE_STAGES, start=12):
        stage(s, *row)
    first = [start, change, h * slopes[0] - change, 2 * change - h * (slopes[0] + slopes[12])]
    return error, state, np.stack([*first, *mix(h * DOP853.D)], axis=1).tolist()
