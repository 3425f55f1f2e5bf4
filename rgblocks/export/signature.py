"""The numbers on which saved sets rest, and whether a diagram still gives them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from rgblocks.compiler.layered import LayeredLoop
from rgblocks.compiler.loop import Loop, LoopLimit
from rgblocks.compiler.reference import initial_reference
from rgblocks.modeling.system import HELD, System
from rgblocks.sets.polynomials import Array

# Each entry is under what a user would call it.
Signature: TypeAlias = dict[str, Array]

_DYNAMICS = "the loop's dynamics"
_ESTIMATE = "the estimate of "


def _flat(*parts: ArrayLike | None) -> Array:
    return np.concatenate([np.zeros(0), *(np.ravel(np.array(part, float)) for part in parts)])


def signature(
    system: System, loop: Loop, layered: LayeredLoop | None, estimated: Sequence[str] = ()
) -> Signature:
    """The bounds on estimates come in the order of `estimated`, as far as that names them."""
    assert system.governor is not None
    block = system.governor.block
    prediction, bounds = block.prediction(len(system.governor.v)), block.estimate_bounds
    order = [name for name in dict.fromkeys([*estimated, *bounds]) if name in bounds]
    found = {
        f"the states {', '.join(loop.states)}": _flat(),
        _DYNAMICS: _flat(loop.period, loop.A, loop.B, loop.Bw, loop.offset),
        "the loop between samples": _flat(
            *(_flat(s.duration, s.flow, s.start) for s in loop.segments)
        ),
        f"the governor (enforce={block.enforce!r})": _flat(
            block.margin, prediction.shift, prediction.command, *(bounds[n].upper for n in order)
        ),
        **{f"{_ESTIMATE}{name}": _flat() for name in order},
    }
    if layered is not None:
        found["how the loop depends on its parameters"] = _layers(layered)
    elif prediction.has_home:
        found["the reference at t = 0"] = initial_reference(system)
    for i, (name, span) in enumerate(loop.disturbances):
        corners = _flat() if span.vertices is None else span.vertices
        found[f"disturbance {i}, {name}"] = _flat(span.lower, span.upper, corners)
    for what, limit in _limits(loop).items():
        terms = (_flat(monomial, value) for monomial, value in sorted(limit.curved.items()))
        found[what] = _flat(limit.lower, limit.upper, limit.always, limit.outputs, *terms)
    return found


def _layers(layered: LayeredLoop) -> Array:
    """The factors are known by their values at scattered parameters."""
    parameters = layered.parameters
    low, high = np.array([[p.lower for p in parameters], [p.upper for p in parameters]])
    shares = np.arange(1, 1 + 8 * len(parameters)).reshape(8, len(parameters)) * 0.6180339887 % 1
    points = [low, high, *(low + shares * (high - low))]
    values = [layered.factors_at(dict(zip(parameters, p.tolist(), strict=True))) for p in points]
    rows = [row for _, _, row in (*layered.samples, *layered.updates)]
    return _flat(low, high, *values, layered.flow, *rows, *(k.outputs for k in layered.limits))


def _limits(loop: Loop) -> dict[str, LoopLimit]:
    found: dict[str, LoopLimit] = {}
    for limit in loop.limits:
        what = f"constraint {limit.name!r}"
        found[f"{what}, number {len(found)}" if what in found else what] = limit
    return found


def differences(
    system: System, loop: Loop, layered: LayeredLoop | None, stored: Signature
) -> list[str]:
    """What differs between the stored signature and this loop's."""
    estimated = [what.removeprefix(_ESTIMATE) for what in stored if what.startswith(_ESTIMATE)]
    now, then = (
        {_unmarked(what): numbers for what, numbers in entries.items()}
        for entries in (signature(system, loop, layered, estimated), stored)
    )
    return changed_entries(now, then) or _small_shifts(loop, now, then)


def changed_entries(now: Signature, then: Signature) -> list[str]:
    return [
        what
        for what in {**now, **then}
        if what not in now.keys() & then.keys()
        or now[what].shape != then[what].shape
        or not np.allclose(now[what], then[what], rtol=1e-10, atol=0)
    ]


def _unmarked(what: str) -> str:
    """Release 0.1 did not mark a held output that has the name of its state."""
    return what.replace(HELD, "") if what.startswith("the states ") else what


def _small_shifts(loop: Loop, now: Signature, then: Signature) -> list[str]:
    """The limits that have moved against the loop by little, but not little beside their width."""
    count, moved = len(loop.A), []
    pushed = (now[_DYNAMICS] - then[_DYNAMICS])[len(now[_DYNAMICS]) - count :]
    rest = np.linalg.lstsq(np.eye(count) - loop.A, pushed)[0] if count else pushed
    for what, limit in _limits(loop).items():
        if np.isfinite(width := limit.upper - limit.lower):
            lower, upper, _, constant = (now[what] - then[what])[:4]
            shift = constant + (limit.outputs[0] @ loop.segments[0].start)[1 : 1 + count] @ rest
            if max(abs(lower - shift), abs(upper - shift)) > 1e-6 * width:
                moved.append(what)
    return moved
