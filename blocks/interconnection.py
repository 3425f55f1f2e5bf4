"""The equations of python-control's nonlinear systems and interconnections, in a form that traces.

Its own evaluation writes into arrays of floats, and compares signals to see whether they have
settled. Here an input that is not known yet is a marker, which spreads to what depends on it.
"""

from __future__ import annotations

import contextlib
import itertools
import numbers
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rgblocks import Uncertain, nominal
from rgblocks.errors import InputError

Signals: TypeAlias = NDArray[Any]
Settings: TypeAlias = Sequence[Mapping[str, Any]]


class _Unknown:
    def _spreads(self, *_: object) -> _Unknown:
        return self

    def _refuses(self, *_: object) -> NoReturn:
        raise TypeError("This input is not known yet.")

    def __mul__(self, other: object) -> _Unknown | float:
        return 0.0 if isinstance(other, numbers.Real) and other == 0 else self

    def __getattr__(self, name: str) -> Any:
        # NumPy applies np.sin to an array of objects by calling each element's .sin().
        if not isinstance(getattr(np, name, None), np.ufunc):
            raise AttributeError(name)
        return self._spreads

    __rmul__ = __mul__
    __add__ = __radd__ = __sub__ = __rsub__ = __truediv__ = __rtruediv__ = _spreads
    __pow__ = __rpow__ = __neg__ = __pos__ = __abs__ = _spreads
    __bool__ = __eq__ = __ne__ = _refuses


UNKNOWN = _Unknown()
# Traced numbers mix only with their own kind, so among them a symbol stands for the marker.
_SYMBOL = Uncertain(1.0, rel=0.5, name="an input that is not known yet")


def _is_traced(value: object) -> bool:
    return hasattr(value, "expr")


def _unknowns(values: Signals | Sequence[object]) -> NDArray[np.bool_]:
    return np.array([value is UNKNOWN for value in values], dtype=bool)


def _flat(value: object) -> list[Any]:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if isinstance(value, list | tuple):
        return [item for part in value for item in _flat(part)]
    return [value]


def _product(matrix: Signals, values: Sequence[Any]) -> Signals:
    """Zeros are skipped, so that what they multiply need not be known."""
    rows = [[(row[j], values[j]) for j in np.flatnonzero(row).tolist()] for row in matrix]
    sums = [
        UNKNOWN if any(v is UNKNOWN for _, v in row) else sum((float(k) * v for k, v in row), 0.0)
        for row in rows
    ]
    return np.array(sums)


class Part:
    """A system. `settings` holds the parameters of each nonlinear system in the whole block."""

    def __init__(self, system: Any, start: Signals, settings: Settings) -> None:
        self.name, self.states = system.name, len(start)
        self.inputs, self.outputs = system.ninputs, system.noutputs
        direct = self._feedthrough(np.array(nominal(start), float), nominal(settings))
        self.is_strictly_proper, self.waits_for_inputs = not direct.any(), bool(direct.all())

    def motion(self, t: float, x: Signals, u: Signals, settings: Settings) -> Signals:
        raise NotImplementedError

    def output(self, t: float, x: Signals, u: Signals, settings: Settings) -> Signals:
        """UNKNOWN for each output that needs an input which is."""
        raise NotImplementedError

    def _feedthrough(self, start: Signals, settings: Settings) -> NDArray[np.bool_]:
        """Which outputs were seen to need an input. It only guides the order of evaluation."""
        if self.inputs is None:
            return np.ones(1, dtype=bool)
        generator, seen = np.random.default_rng(0), []
        for size in (0.0, 0.1, -0.1, 3.0, -3.0, 1e3, -1e3):
            x = start + size * generator.uniform(0.5, 1.5, len(start))
            with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
                y = self.output(abs(size), x, np.full(self.inputs, UNKNOWN), settings)
                seen.append(_unknowns(y))
        if len({len(found) for found in seen}) != 1:
            return np.ones(1, dtype=bool)
        return np.asarray(np.any(seen, axis=0))


class _Linear(Part):
    def __init__(self, system: Any, start: Signals) -> None:
        self._motion = np.hstack([system.A, system.B])
        self._output = np.hstack([system.C, system.D])
        super().__init__(system, start, [])

    def motion(self, t: float, x: Signals, u: Signals, settings: Settings) -> Signals:
        return _product(self._motion, [*x, *u])

    def output(self, t: float, x: Signals, u: Signals, settings: Settings) -> Signals:
        return _product(self._output, [*x, *u])


class _Nonlinear(Part):
    """Its parameters are the last of the `settings` at the time that it is made."""

    def __init__(self, system: Any, start: Signals, settings: Settings) -> None:
        self._motion, self._output, self._place = system.updfcn, system.outfcn, len(settings) - 1
        super().__init__(system, start, settings)

    def motion(self, t: float, x: Signals, u: Signals, settings: Settings) -> Signals:
        return self._checked(self._motion(t, x, u, dict(settings[self._place])), self.states)

    def output(self, t: float, x: Signals, u: Signals, settings: Settings) -> Signals:
        if self._output is None:
            return x[: self.outputs]
        if (unknown := _unknowns(u)).any() and any(map(_is_traced, [t, *x, *u])):
            filled = [_SYMBOL if lacking else v for v, lacking in zip(u, unknown, strict=True)]
            y = self.output(t, x, np.array(filled), settings)
            return np.array(
                [UNKNOWN if _is_traced(v) and v.expr.has(_SYMBOL.expr) else v for v in y]
            )
        try:
            y = self._output(t, x, u, dict(settings[self._place]))
        except (TypeError, AttributeError):
            if not _unknowns(u).any():
                raise
            return np.full(self.outputs or 1, UNKNOWN)
        return self._checked(y, self.outputs)

    def _checked(self, returned: object, size: int | None) -> Signals:
        values = _flat(returned)
        if size not in (None, len(values)):
            raise InputError(
                f"A function of system {self.name!r} returns {len(values)} value(s), where its"
                f" states= or outputs= call for {size}. Make them agree."
            )
        return np.array(values)


class _Interconnection(Part):
    def __init__(self, system: Any, parts: list[Part], start: Signals, settings: Settings) -> None:
        self._parts = parts
        self._x, self._u, self._y = (
            _ranges([getattr(part, size) for part in parts])
            for size in ("states", "inputs", "outputs")
        )
        self._wires = np.hstack([system.connect_map, system.input_map])
        self._output = np.array(system.output_map)
        self._fed = np.eye(self._output.shape[1])[self._y[-1].stop :]
        super().__init__(system, start, settings)

    def motion(self, t: float, x: Signals, u: Signals, settings: Settings) -> Signals:
        fed = self._settled(self._fed, t, x, u, settings)
        parts = zip(self._parts, self._x, self._u, strict=True)
        moves = [p.motion(t, x[i], np.array([*fed[j]]), settings) for p, i, j in parts if p.states]
        return np.array(_flat(moves))

    def output(self, t: float, x: Signals, u: Signals, settings: Settings) -> Signals:
        return self._settled(self._output, t, x, u, settings)

    def _settled(
        self, wanted: Signals, t: float, x: Signals, u: Signals, settings: Settings
    ) -> Signals:
        """`wanted` times the parts' outputs and inputs, of which only enough are worked out."""
        y: list[Any] = [UNKNOWN] * self._y[-1].stop
        lacked = [np.inf] * len(self._parts)
        while True:
            fed = _product(self._wires, [*y, *u])
            found = _product(wanted, [*y, *fed])
            lacks = [int(_unknowns(fed[own]).sum()) for own in self._u]
            ready = [
                (lacks[i] > 0 and part.waits_for_inputs, lacks[i] > 0, i)
                for i, part in enumerate(self._parts)
                if lacks[i] < lacked[i] and _unknowns(y[self._y[i]]).any()
            ]
            if not ready or not _unknowns(found).any():
                break
            i = min(ready)[-1]
            own, lacked[i] = np.array([*fed[self._u[i]]]), lacks[i]
            new = self._parts[i].output(t, x[self._x[i]], own, settings)
            y[self._y[i]] = [
                b if a is UNKNOWN else a for a, b in zip(y[self._y[i]], new, strict=True)
            ]
        if _unknowns(found).any() and not _unknowns(u).any():
            stuck = [part.name for part, n in zip(self._parts, lacks, strict=True) if n]
            raise InputError(
                f"System {self.name!r} has an algebraic loop among {', '.join(stuck)}. Import its"
                " parts one by one, and wire them in the diagram."
            )
        return found


def _ranges(sizes: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in itertools.pairwise([0, *itertools.accumulate(sizes)])]


def part_of(
    system: Any, params: Mapping[str, Any], start: Signals, settings: list[dict[str, Any]]
) -> Part:
    """Outer `params` override a system's own. Those of each nonlinear one join `settings`."""
    if hasattr(system, "A"):
        return _Linear(system, start)
    params = {**system.params, **params}
    if not hasattr(system, "syslist"):
        settings.append(params)
        return _Nonlinear(system, start, settings)
    places = zip(system.syslist, _ranges([part.nstates for part in system.syslist]), strict=True)
    parts = [part_of(part, params, start[own], settings) for part, own in places]
    return _Interconnection(system, parts, start, settings)
