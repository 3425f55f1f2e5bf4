"""A direct set's recursion as the structs of design.h, with bounds that let a pass skip rows."""

from __future__ import annotations

import itertools
from collections import defaultdict
from dataclasses import replace

import numpy as np

from rgblocks.building.structs import Field, Struct
from rgblocks.sets.formula import Formula
from rgblocks.sets.polynomials import Array, Monomial, Polynomial
from rgblocks.sets.problem import decay_steps, powers
from rgblocks.sets.recursion import Recursion, RepeatedLimit
from rgblocks.sets.region import Region

# Of a bound's terms. It is far more than their rounding.
_SAFETY = 1e-12
# The most by which the recursion's rounding may move a row.
_AGREEMENT = 1e-10
_TRIALS = 3
# Where the limits see few directions of z, it is moved only once in so many steps.
_LEAP = 8
_FEW_DIRECTIONS = 6
_STEPS_FOLLOWED = 2000
_MOST_SIGNALS = 2**16


def formula_struct(formula: Formula, outputs: int, signs: Array) -> Struct:
    factors = np.pad(formula.factors, ((0, 0), (0, max(3 - formula.factors.shape[1], 0))))
    fields: dict[str, Field] = {
        "outputs": outputs,
        "polynomials": len(formula.ends),
        "degree": factors.shape[1],
        "sides": len(signs),
        "ends": formula.ends,
        "factors": factors,
        "coefficients": formula.coefficients,
        "signs": signs,
    }
    return Struct("formula", fields)


def repeated_structs(region: Region) -> list[Struct] | None:
    """The limits ahead, then the settled ones. None unless a recursion is known that gives the
    set's rows, in spite of rounding."""
    recursion = region.recursion
    if recursion is None or any(limit.radii.size > _MOST_SIGNALS for limit in recursion.limits):
        return None
    transition, count = recursion.transition, len(recursion.transition)
    into, view = _seen_part(recursion, region.box.size[:count])
    if not _gives_the_rows(_through(recursion, into @ view) if view.size else recursion, region):
        return None
    structs, leap = [], _LEAP if view.size else 1
    for limits, moving in ((recursion.ahead, True), (recursion.settled, False)):
        if not limits:
            continue
        steps = max(limit.steps for limit in limits)
        firsts = np.cumsum([0, *(limit.bounds.size for limit in limits)]).tolist()
        doubled = [np.linalg.matrix_power(transition, leap)]
        while leap * 2 ** len(doubled) < steps:
            doubled.append(doubled[-1] @ doubled[-1])
        fields: dict[str, Field] = {
            "decaying": count,
            "seen": into.shape[1],
            "leap": leap,
            "steps": steps,
            "stride": firsts[-1],
            "limit_count": len(limits),
            "powers": np.array(doubled if moving else []),
            "view": powers(view, transition, leap) if view.size and moving else np.zeros(0),
            "limits": [
                _limit_struct(limit, first, into, transition if moving else None)
                for limit, first in zip(limits, firsts, strict=False)
            ],
        }
        structs.append(Struct("repeated_rows", fields))
    return structs


def _through(recursion: Recursion, projection: Array) -> Recursion:
    """The recursion as the C has it, which sees z's decaying part through a `projection`."""

    def seen(limit: RepeatedLimit) -> RepeatedLimit:
        maps, decaying = limit.maps.copy(), slice(1, 1 + len(projection))
        maps[..., decaying] = maps[..., decaying] @ projection
        return replace(limit, maps=maps)

    return replace(recursion, ahead=tuple(map(seen, recursion.ahead)))


def _gives_the_rows(recursion: Recursion, region: Region) -> bool:
    box = region.box
    for z in np.random.default_rng(0).uniform(box.lower, box.upper, (_TRIALS, len(box.lower))):
        point = np.append(1.0, z)
        rows = np.sort(np.concatenate([block.values(point) for block in region.blocks]))
        repeated = np.sort(recursion.values(point))
        allowed = _AGREEMENT + 1e-3 * _AGREEMENT * np.abs(rows).max()
        if rows.shape != repeated.shape or not np.abs(rows - repeated).max() <= allowed:
            return False
    return True


def _seen_part(recursion: Recursion, sizes: Array) -> tuple[Array, Array]:
    """(into, view): a few rows `view` such that each output's decaying part is (its into) view.

    Where that would cost more than it saves, `into` is the identity and `view` is empty.
    A loop's sets all get the same, so that they can share their tables.
    """
    count, sizes = len(sizes), np.where(sizes > 0, sizes, 1.0)
    outputs = [
        maps[:, 1 : 1 + count] * sizes
        for limit in recursion.ahead or recursion.settled
        for maps in limit.maps.swapaxes(0, 1)
    ]
    outputs = [rows / np.abs(rows).max() for rows in outputs if rows.any()]
    if not outputs:
        return np.eye(count), np.zeros(0)
    _, strengths, directions = np.linalg.svd(np.vstack(outputs), full_matrices=False)
    kept = directions[strengths > 1e-14 * strengths[0]]
    if len(kept) > max(count / 2, _FEW_DIRECTIONS):
        return np.eye(count), np.zeros(0)
    # A step's bound is tight on axes that part where z goes from where its views differ.
    steps = min(decay_steps(recursion.transition, 1e-3), _STEPS_FOLLOWED)
    paths = np.hstack(list(powers(kept / sizes, recursion.transition, steps) * sizes))
    visited = paths @ paths.T
    root = np.linalg.cholesky(visited / np.trace(visited) + 1e-4 * np.eye(len(kept)))
    differences = np.vstack([rows - rows.mean(axis=0) for rows in outputs]) @ kept.T @ root
    axes = root @ np.linalg.eigh(differences.T @ differences)[1]
    return (kept * sizes).T @ axes, np.linalg.solve(axes, kept / sizes)


def _rough(formula: Formula, skipped: int, widest: Array) -> Formula:
    """A formula in the outputs alone, for bounds, without the first `skipped` monomials.

    It keeps the polynomials whose terms may cancel. Its last is in the outputs' sizes, and covers
    the rest for radii up to the `widest`.
    """
    outputs, kept, covering = len(widest), list[Polynomial](), defaultdict[Monomial, float](float)
    for t, (first, end) in enumerate(itertools.pairwise([skipped, *formula.ends])):
        own = defaultdict[Monomial, float](float)
        for m in range(first, end):
            factors = [int(i) - 1 for i in formula.factors[m] if i]
            monomial = tuple(sorted(i for i in factors if i < outputs))
            radii = widest[[i - outputs for i in factors if i >= outputs]]
            if radii.size or (t and end == first + 1):
                covering[monomial] += abs(formula.coefficients[m]) * radii.prod() * (1 + _SAFETY)
            else:
                own[monomial] += formula.coefficients[m]
        kept += [own] if own or not t else []
    return Formula.of([*kept, covering])


def _limit_struct(
    limit: RepeatedLimit, first: int, into: Array, transition: Array | None
) -> Struct:
    (views, outputs, _), growth, count = limit.maps.shape, limit.growth, len(into)
    decaying = limit.maps[..., 1 : 1 + count]
    maps = np.concatenate([limit.maps[..., :1], decaying @ into, limit.maps[..., 1 + count :]], -1)
    # Neighbouring views share many of their outputs.
    parts = (maps, growth.centres, growth.radii)
    whole = np.concatenate(parts, axis=-1).reshape(views * outputs, -1) + 0.0
    _, distinct, signal_of = np.unique(whole, axis=0, return_index=True, return_inverse=True)
    own, centres, spreads = (part.reshape(views * outputs, -1)[distinct] for part in parts)
    radii, radius_of = np.unique(limit.radii, return_inverse=True)

    shifts, widths = limit.noise()
    low, high = maps.min(axis=0), maps.max(axis=0)
    low[:, 0], high[:, 0] = (pick(maps[..., 0] + shifts, axis=(0, 1)) for pick in (np.min, np.max))
    is_leading = limit.formula.ends[0] > 0 and limit.formula.factors[0].sum() == 1
    is_leading = is_leading and maps[:, 0, 1:].any()
    rough = _rough(limit.formula, int(is_leading), np.abs(widths).max(axis=(0, 1)))
    runs = [np.trim_zeros(run, "b") for run in growth.steps[:-1].T]
    tails = np.zeros(0)
    if transition is not None and count:
        tails = np.abs(powers(decaying, transition, limit.steps)).max(axis=(0, 1))
    fields: dict[str, Field] = {
        "value": formula_struct(limit.formula, outputs, limit.signs),
        "rough": formula_struct(rough, outputs, np.zeros(0)),
        "views": views,
        "steps": limit.steps,
        "rank": len(growth.start),
        "first": first,
        "curved": int(limit.is_curved),
        "leading": int(is_leading),
        "plain": int(outputs == 1 and limit.formula.factors.tolist() in ([[1]], [[1], [2]])),
        "ends": limit.ends,
        "signal_of": signal_of,
        "bounds": limit.bounds,
        "maps": own,
        "radii": radii,
        "radius_of": radius_of,
        "start": growth.start,
        "growth": np.concatenate([np.zeros(0, np.float32), *runs]),
        "growth_ends": np.cumsum([len(run) for run in runs], dtype=int),
        "centres": centres if centres.any() else np.zeros(0),
        "spreads": spreads,
        "middle": (low + high) / 2,
        "slack": (high - low) / 2 + _SAFETY * np.maximum(high, -low),
        "tails": tails * (1 + 1e3 * _SAFETY),
        "tightest": limit.bounds.min(axis=0),
    }
    return Struct("repeated_limit", fields)
