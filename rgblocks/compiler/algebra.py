"""Polynomials that remember how large the terms were that cancelled in them.

Coefficients of one loop span many decades, so a term is dropped only if it is negligible beside
the terms that were added to make it. A linear combination that gets multiplied is kept whole, as
a form, and anything that is not a polynomial becomes a function variable.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Container, Hashable, Iterable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from rgblocks.errors import SizeLimitError
from rgblocks.modeling.operations import Operation

CANCELLED = 1e-12
# A constant may be a small step from a far origin, so it has cancelled only at rounding error.
CONSTANT_CANCELLED = 4e-16
_MOST_CANCELLED = 1e-3 / CANCELLED
_MOST_TERMS_SHOWN, _MOST_CHARACTERS_SHOWN = 12, 110
MAX_PRODUCT_TERMS = 2_000_000

Kind: TypeAlias = Literal["signal", "parameter", "theta", "form", "function", "free"]


@dataclass(frozen=True, eq=False)
class Variable:
    """`data` is a form's polynomial, a function's arguments, or whatever else identifies it."""

    index: int
    kind: Kind
    label: str
    data: Any = None
    operation: Operation | None = None


Factors: TypeAlias = tuple[tuple[Variable, int], ...]
# A value, and the sum of the sizes that went into it.
Coefficient: TypeAlias = tuple[float, float]
Poly: TypeAlias = dict[Factors, Coefficient]


def constant(value: float) -> Poly:
    return {(): (value, abs(value))} if value else {}


def single(variable: Variable, power: int = 1) -> Poly:
    return {((variable, power),): (1.0, 1.0)}


def as_number(poly: Poly) -> float | None:
    return poly.get((), (0.0,))[0] if poly.keys() <= {()} else None


def lone_variable(poly: Poly) -> tuple[Variable, float] | None:
    """(variable, factor) if `poly` is a multiple of one variable."""
    match list(poly.items()):
        case [(((variable, 1),), (factor, _))]:
            return variable, factor
    return None


def total(parts: Iterable[Poly]) -> Poly:
    summed: Poly = {}
    for part in parts:
        for term, (value, size) in part.items():
            before = summed.get(term)
            summed[term] = (
                (value, size) if before is None else (before[0] + value, before[1] + size)
            )
    return {
        term: (value, size)
        for term, (value, size) in summed.items()
        if abs(value) > (CANCELLED if term else CONSTANT_CANCELLED) * size
    }


def scaled(poly: Poly, factor: float) -> Poly:
    return {t: (v * factor, s * abs(factor)) for t, (v, s) in poly.items()} if factor else {}


def product(a: Poly, b: Poly) -> Poly:
    if len(a) * len(b) > MAX_PRODUCT_TERMS:
        raise SizeLimitError(
            f"Multiplying out the loop's equations needs more than {MAX_PRODUCT_TERMS} terms."
            " Lower the degree, or compute the shared factor once and wire it to both blocks."
        )
    parts = ({_merged(s, t): _times(u, v) for t, v in b.items()} for s, u in a.items())
    return total(parts)


def _times(a: Coefficient, b: Coefficient) -> Coefficient:
    """Relative errors add. A product never cancels by itself, however its factors were made."""
    value = a[0] * b[0]
    size = abs(a[0]) * b[1] + abs(b[0]) * a[1] - abs(value)
    return value, min(size, _MOST_CANCELLED * abs(value))


def _merged(a: Factors, b: Factors) -> Factors:
    if not a or not b:
        return a or b
    powers = dict(a)
    for variable, power in b:
        powers[variable] = powers.get(variable, 0) + power
    return tuple(sorted(((v, p) for v, p in powers.items() if p), key=lambda f: f[0].index))


def is_linear(term: Factors) -> bool:
    """Whether a term is constant or one signal, with a coefficient that is certain."""
    return not term or (
        len(term) == 1 and term[0][1] == 1 and term[0][0].kind in ("signal", "form")
    )


def substituted(poly: Poly, rule: Callable[[Variable, int], Poly | None]) -> Poly:
    """`poly` with each power of a variable replaced by what `rule` gives, unless that is None."""
    parts = []
    for term, pair in poly.items():
        part: Poly = {(): pair}
        for variable, power in term:
            new = rule(variable, power)
            part = product(part, single(variable, power) if new is None else new)
        parts.append(part)
    return total(parts)


def multiplied_out(poly: Poly) -> Poly:
    """`poly` without forms, outside the arguments of functions."""

    def rule(variable: Variable, power: int) -> Poly | None:
        if variable.kind != "form":
            return None
        result: Poly = variable.data
        for _ in range(power - 1):
            result = product(result, variable.data)
        return result

    return substituted(poly, rule) if "form" in {v.kind for v in variables_in(poly)} else poly


def split(poly: Poly) -> tuple[Poly, Poly]:
    """The linear part, in plain signals, and the rest."""
    linear = {term: pair for term, pair in poly.items() if is_linear(term)}
    return multiplied_out(linear), {t: pair for t, pair in poly.items() if t not in linear}


def parted(term: Factors) -> tuple[Factors, Factors]:
    """The factors that depend on parameters alone, and the others."""
    uncertain = tuple(factor for factor in term if is_constant(single(factor[0])))
    return uncertain, tuple(factor for factor in term if factor not in uncertain)


def split_uncertain(poly: Poly, among: Container[Variable] | None = None) -> tuple[Poly, Poly]:
    """Like `split`, but a linear term's coefficient may depend on parameters: any, or `among`."""

    def counts(term: Factors) -> bool:
        if is_linear(term):
            return True
        uncertain, others = parted(term)
        own = parameters_in({uncertain: (1.0, 1.0)})
        return is_linear(others) and (among is None or all(v in among for v in own))

    linear = {term: pair for term, pair in poly.items() if counts(term)}
    return multiplied_out(linear), {t: pair for t, pair in poly.items() if t not in linear}


def parameters_in(poly: Poly) -> list[Variable]:
    return [variable for variable in variables_in(poly, deep=True) if variable.kind == "parameter"]


def variables_in(poly: Poly, deep: bool = False) -> list[Variable]:
    """The variables of `poly`; if `deep`, those in its functions' arguments as well."""
    found = {variable for term in poly for variable, _ in term}
    if deep:
        for variable in [v for v in found if v.kind == "function"]:
            found.update(v for argument in variable.data for v in variables_in(argument, True))
    return sorted(found, key=lambda variable: variable.index)


def is_constant(poly: Poly) -> bool:
    """Whether `poly` depends on parameters alone."""
    return all(v.kind in ("parameter", "function") for v in variables_in(poly, deep=True))


def text(poly: Poly) -> str:
    """`poly` as it might be written."""

    def factor(variable: Variable, power: int) -> str:
        name = variable.label
        if variable.kind == "form":
            name = f"({text(variable.data)})"
        elif variable.operation:
            name = variable.operation.text(*map(argument, variable.data))
        return name if power == 1 else f"{name}**{power}"

    def argument(inner: Poly) -> str:
        written = text(inner)
        lone_form = [[v.kind for v, _ in term] for term in inner] == [["form"]]
        return written[1:-1] if lone_form and written[0] + written[-1] == "()" else written

    parts = []
    for term, (value, _) in itertools.islice(poly.items(), _MOST_TERMS_SHOWN):
        factors = [factor(*f) for f in term]
        if abs(value) != 1 or not term:
            factors.insert(0, f"{abs(value):.6g}")
        parts.append(("- " if value < 0 else "+ ") + "*".join(factors))
    if len(poly) > _MOST_TERMS_SHOWN:
        parts.append("+ ...")
    joined = " ".join(parts) or "0"
    return joined.removeprefix("+ ") if not joined.startswith("-") else "-" + joined[2:]


def brief(poly: Poly) -> str:
    """The start of `poly`'s text, for a message."""
    whole = text(poly)
    return whole if len(whole) <= _MOST_CHARACTERS_SHOWN else whole[:_MOST_CHARACTERS_SHOWN] + "..."


def fingerprint(poly: Poly) -> Hashable:
    """Equal for polynomials that differ only by rounding."""
    return frozenset((term, f"{value:.13e}") for term, (value, _) in poly.items())


class Algebra:
    """The variables of one extraction. Asking twice for the same one gives the same object."""

    def __init__(self) -> None:
        self._known: dict[Hashable, Variable] = {}

    def variable(
        self,
        kind: Kind,
        key: Hashable,
        label: str = "",
        data: Any = None,
        operation: Operation | None = None,
    ) -> Variable:
        if (kind, key) not in self._known:
            self._known[kind, key] = Variable(len(self._known), kind, label, data, operation)
        return self._known[kind, key]

    def function(self, operation: Operation, arguments: Iterable[Poly]) -> Variable:
        packed = tuple(map(self.packed, arguments))
        key = (operation, *map(fingerprint, packed))
        return self.variable("function", key, operation.name, packed, operation)

    def form(self, linear: Poly) -> Variable:
        return self.variable("form", fingerprint(linear), data=linear)

    def packed(self, poly: Poly) -> Poly:
        """`poly` with its linear part, if that has several terms, as one form."""
        linear, rest = split(poly)
        if len(linear) < 2:
            return {**linear, **rest}
        value, size = linear[min((t for t in linear if t), key=lambda t: t[0][0].index)]
        return {((self.form(scaled(linear, 1 / value)), 1),): (value, size), **rest}

    def times(self, a: Poly, b: Poly) -> Poly:
        if as_number(a) is not None or as_number(b) is not None:
            return product(a, b)
        return product(self.packed(a), self.packed(b))
