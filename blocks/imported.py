"""Blocks for the systems of python-control and scipy.signal."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rgblocks import as_array
from rgblocks.blocks.linear import StateSpace
from rgblocks.blocks.minimal import modal, without_residue
from rgblocks.blocks.nonlinear_system import NonlinearSystem, sample_time
from rgblocks.blocks.rational import Complexes, Matrix, Rational, Reals, probes
from rgblocks.blocks.realisation import Realisation, cascade, companion, parallel
from rgblocks.errors import InputError

# The relative error allowed in a response: of any form, and of one that has an alternative.
_TOLERANCE = 1e-6
_STRICT_TOLERANCE = 1e-9


class _Ratio(NamedTuple):
    numerator: Reals
    denominator: Reals


def from_system(
    system: Any, x0: Any = None, params: Mapping[str, Any] | None = None
) -> StateSpace | NonlinearSystem:
    """A block for a system of python-control or scipy.signal, continuous or discrete.

    A linear system gives a `StateSpace`. A `control.nlsys`, or an interconnection with one in it,
    gives a `NonlinearSystem`. Both have the ports u and y.

    Args:
        system: The system. If it is discrete, its `dt` is the period, in s.
        x0: The initial state. A state-space or nonlinear model keeps its states, and a nonlinear
            one also takes a dict by state name. For any other, it is in the controllable
            canonical form of scipy.signal.tf2ss; for a python-control matrix, in that of each
            entry, row by row. If the block has other states, it is mapped to them or refused.
            Default None: zeros.
        params: For a nonlinear system, values in place of its own `params`. They may be
            uncertain. Default None: no changes.
    """
    packages = {base.__module__.partition(".")[0] for base in type(system).__mro__}
    kind = next((name for name in ("A", "num", "gain") if hasattr(system, name)), None)
    if kind is None and "control" in packages and hasattr(system, "updfcn"):
        return NonlinearSystem(system, x0, params)
    if kind is None or not packages & {"scipy", "control"}:
        raise InputError(
            f"from_system: {type(system).__name__} is not a linear system of python-control or"
            " scipy.signal, nor a control.nlsys. Give one of those, such as a state-space model or"
            " a transfer function."
        )
    if params:
        raise InputError("from_system: a linear system has no params. Leave them out.")
    if "control" in packages:
        continuous = system.dt == 0
    else:
        from scipy.signal import lti

        continuous = isinstance(system, lti)
    origin = 0.0 if continuous else 1.0
    if kind == "A":
        realised = Realisation(system.A, system.B, system.C, system.D)
    elif kind == "gain":
        realised, x0 = _from_roots(_factored(system, origin), x0)
    elif "control" in packages:
        rows = zip(system.num, system.den, strict=True)
        ratios = [[_ratio(*entry) for entry in zip(*row, strict=True)] for row in rows]
        realised, x0 = _from_coefficients(ratios, _by_columns(ratios, share=False), x0, origin)
    else:
        ratios = [[_ratio(row, system.den)] for row in np.atleast_2d(system.num)]
        realised, x0 = _from_coefficients(ratios, _by_columns(ratios), x0, origin)
    dt = sample_time(system, realised.order > 0, continuous)
    return StateSpace(*realised, x0=x0, dt=dt)


def _real(given: ArrayLike, name: str) -> Reals:
    values = np.atleast_1d(np.asarray(given, complex))
    if values.imag.any() or not np.isfinite(values).all():
        raise InputError(f"from_system: the {name} is {given!r}. Give finite, real numbers.")
    return np.asarray(values.real)


def _require_proper(zeros: int, poles: int) -> None:
    if zeros > poles:
        raise InputError(
            f"from_system: a transfer function has more zeros ({zeros}) than poles ({poles}), so"
            " it is improper. Add fast poles, or in discrete time delays, to make it proper."
        )


def _ratio(numerator: ArrayLike, denominator: ArrayLike) -> _Ratio:
    top = np.trim_zeros(_real(numerator, "numerator"), "f")
    bottom = np.trim_zeros(_real(denominator, "denominator"), "f")
    if not bottom.size:
        raise InputError("from_system: a denominator is zero. Give its coefficients.")
    _require_proper(len(top) - 1, len(bottom) - 1)
    return _Ratio(top, bottom)


def _paired(given: ArrayLike, name: str) -> Complexes:
    """The roots of a real polynomial, with each complex pair made exact."""
    roots = np.asarray(given, complex)
    if not np.isfinite(roots).all():
        raise InputError(f"from_system: the {name} are {given!r}. Give finite numbers.")
    left, paired = roots.tolist(), []
    while left:
        root = left.pop()
        misses = [abs(root.conjugate() - other) for other in (root, *left)]
        best = int(np.argmin(misses))
        if misses[best] > 1e-12 * abs(root):
            raise InputError(
                f"from_system: the {name} hold {root} but not its conjugate, so the system is"
                " not real. Give complex ones in pairs."
            )
        if best:
            del left[best - 1]
        paired += [root, root.conjugate()] if best else [root.real]
    return np.array(paired, complex)


def _factored(system: Any, origin: float) -> list[Rational]:
    """A function for each output of a scipy.signal.ZerosPolesGain."""
    rows, poles = np.atleast_2d(system.zeros), _paired(system.poles, "poles")
    _require_proper(rows.shape[1], len(poles))
    gains = _real(system.gain, "gain")
    if gains.shape not in ((1,), (len(rows),)):
        raise InputError(f"from_system: the gain is {gains}. Give one for each row of zeros.")
    return [
        Rational(_paired(zeros, "zeros"), poles, gain, origin)
        for zeros, gain in zip(rows, np.broadcast_to(gains, len(rows)), strict=True)
    ]


def _from_roots(rows: list[Rational], x0: ArrayLike | None) -> tuple[Realisation, ArrayLike | None]:
    matrix, denominator = [[row] for row in rows], np.atleast_1d(np.poly(rows[0].poles).real)
    modest = len(denominator) <= 5 and abs(denominator).max() < 1e12
    if modest or (x0 is not None and np.isfinite(denominator).all()):
        canonical = companion([row.gain * np.real(np.poly(row.zeros)) for row in rows], denominator)
        if canonical.matches(matrix, _STRICT_TOLERANCE if _at_rest(x0) else _TOLERANCE):
            return canonical, x0
    outputs = np.eye(len(rows))
    realised = parallel(
        [cascade(row).placed(outputs[:, [i]], np.eye(1)) for i, row in enumerate(rows)]
    )
    if len(rows) > 1:
        realised = _reduced(matrix, [realised])
    if not realised.matches(matrix, _TOLERANCE):
        raise InputError(
            "from_system: no accurate state-space form of these zeros and poles was found. Split"
            " the system into blocks in series, or give a state-space model."
        )
    if not _at_rest(x0):
        raise _unusable_x0("is too inaccurate for these poles", realised)
    return realised, None


def _by_columns(ratios: Sequence[Sequence[_Ratio]], *, share: bool = True) -> Realisation:
    """Companion forms side by side. With `share`, one for a column's equal denominators."""
    groups: dict[tuple[object, ...], list[tuple[int, int]]] = {}
    for i, row in enumerate(ratios):
        for j, (_, bottom) in enumerate(row):
            groups.setdefault((j, *bottom) if share else (i, j), []).append((i, j))
    outputs, inputs, parts = np.eye(len(ratios)), np.eye(len(ratios[0])), []
    for places in groups.values():
        entries = [ratios[i][j] for i, j in places]
        part = companion([entry.numerator for entry in entries], entries[0].denominator)
        parts.append(part.placed(outputs[:, [i for i, _ in places]], inputs[[places[0][1]]]))
    return parallel(parts)


def _from_coefficients(
    ratios: list[list[_Ratio]], canonical: Realisation, x0: ArrayLike | None, origin: float
) -> tuple[Realisation, ArrayLike | None]:
    if canonical.D.size == 1:
        return canonical, x0
    matrix = [[Rational.from_coefficients(*entry, origin) for entry in row] for row in ratios]
    by_rows = _by_columns(list(zip(*ratios, strict=True))).transposed()
    realised = _reduced(matrix, [canonical, _by_columns(ratios), by_rows])
    if realised is canonical:
        return canonical, x0
    if x0 is None or _at_rest(x0):
        return realised, None
    return realised, _mapped(x0, canonical, realised, probes(matrix))


def _reduced(matrix: Matrix, exact: list[Realisation]) -> Realisation:
    """The first of the exact forms that is minimal, or else the modal form."""
    matrix = [[without_residue(entry) for entry in row] for row in matrix]
    smallest, minimal = min(exact, key=lambda form: form.order), modal(matrix)
    if smallest.order <= minimal.order:
        return smallest
    if minimal.matches(matrix, _TOLERANCE):
        return minimal
    # Spare copies of stable modes do no harm, but no feedback could move any others.
    poles = np.concatenate([entry.poles for row in matrix for entry in row])
    if (abs(poles) < 1 if matrix[0][0].origin else poles.real < 0).all():
        return smallest
    raise InputError(
        "from_system: these transfer functions share poles, but their coefficients are too"
        " ill-conditioned to tell which. Give a state-space model."
    )


def _at_rest(x0: ArrayLike | None) -> bool:
    given = as_array(0.0 if x0 is None else x0, "from_system: x0")
    return given.dtype != object and not given.any()


def _mapped(x0: ArrayLike, canonical: Realisation, new: Realisation, points: Complexes) -> Reals:
    """The state from which `new` has the free response that `canonical` has from x0."""
    given = as_array(x0, "from_system: x0").ravel()
    if given.dtype == object or len(given) not in (1, canonical.order):
        raise _unusable_x0(f"takes {canonical.order} plain numbers", new)
    terms = (canonical.free_response(points) * given).reshape(-1, canonical.order)
    basis = new.free_response(points).reshape(len(terms), new.order)
    # Each equation and each state in its own units.
    sizes = abs(terms).sum(axis=1)
    floor = 1e-6 * sizes.max() or 1.0
    sizes = np.where(sizes > 0, sizes, floor)
    wanted, basis = terms.sum(axis=1) / sizes, basis / sizes[:, None]
    wanted, basis = np.append(wanted.real, wanted.imag), np.vstack([basis.real, basis.imag])
    units = abs(basis).max(axis=0)
    state = np.linalg.lstsq(basis / units, wanted)[0] / units
    if abs(basis @ state - wanted).max() > _TOLERANCE / 10:
        raise _unusable_x0("has spare copies of shared poles, and this x0 excites them", new)
    return np.asarray(state)


def _unusable_x0(reason: str, realised: Realisation) -> InputError:
    return InputError(
        f"from_system: x0 is in the controllable canonical form, which {reason}. Give a"
        " state-space model, or leave x0 out and set the block's own"
        f" {realised.order} state(s) with .with_arguments(x0=...)."
    )
