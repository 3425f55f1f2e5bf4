"""What a picture of a diagram says about its blocks and constraints, in any format."""

from __future__ import annotations

import inspect
import numbers
import textwrap
from dataclasses import dataclass
from typing import Literal, cast

import numpy as np

from rgblocks.modeling.block import Block, port_widths
from rgblocks.modeling.diagram import BlockGraph, Boundary, StatedConstraint, Subsystem
from rgblocks.modeling.governor import GovernorBlock
from rgblocks.modeling.signals import Formula, Operand, PortName, Term, ports_in, renamed, term_text
from rgblocks.modeling.tracing import Scalar
from rgblocks.modeling.uncertain import UNNAMED, nominal, parameters_in
from rgblocks.sets.polynomials import Array

Role = Literal["plain", "sampled", "governor", "subsystem", "boundary"]

# The fill and the outline of each role, and of a constraint's mark.
COLOURS = {
    "plain": ("#ffffff", "#2b333b"),
    "sampled": ("#e9f2fb", "#24588c"),
    "governor": ("#e8f5ec", "#276b3f"),
    "subsystem": ("#f1f1f4", "#2b333b"),
    "boundary": ("#fdf6e0", "#7a6420"),
    "limit": ("#fdecea", "#b3261e"),
}
_DETAIL_WIDTH = 26
_DETAIL_LINES = 2


@dataclass(frozen=True)
class Caption:
    """The words on one block. `signs` has one for each input of a plain signed sum."""

    name: str
    kind: str
    role: Role
    details: tuple[str, ...]
    clock: str
    signs: dict[str, str]


@dataclass(frozen=True)
class LimitCaption:
    """A constraint as an inequality, and the blocks that it reads."""

    name: str
    inequality: str
    blocks: tuple[str, ...]


def printable(text: str) -> str:
    """`text` with control characters spelled out, since XML cannot hold them."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def caption(name: str, block: Block) -> Caption:
    kind = type(block).__name__
    return Caption(name, kind, _role(block), _details(block), _clock(block), _signs(block))


def limit_captions(diagram: BlockGraph) -> list[LimitCaption]:
    """The diagram's constraints. Those inside a subsystem are marked on the subsystem."""
    return _limits_under(diagram, "")


def summands(term: Operand, sign: str = "+") -> list[tuple[str, str, int | slice | None]] | None:
    """The (sign, input, index) of each part of a sum of distinct inputs, or None."""
    opposite = "-" if sign == "+" else "+"
    match term:
        case PortName(_, port):
            return [(sign, port, None)]
        case Term("[]", (PortName(_, port), index)):
            return [(sign, port, cast("int | slice", index))]
        case Term("neg", (inner,)):
            return summands(inner, opposite)
        case Term("+" | "-" as operator, (left, right)):
            first = summands(left, sign)
            second = summands(right, sign if operator == "+" else opposite)
            if first and second and not {part[1] for part in first} & {part[1] for part in second}:
                return first + second
    return None


def _role(block: Block) -> Role:
    if isinstance(block, GovernorBlock):
        return "governor"
    if isinstance(block, Subsystem):
        return "subsystem"
    if isinstance(block, Boundary):
        return "boundary"
    return "plain" if block.dt is None else "sampled"


def _signs(block: Block) -> dict[str, str]:
    if isinstance(block, Formula):
        parts = summands(block.term) or []
        return {port: sign for sign, port, _ in parts} if len(parts) > 1 else {}
    signs, inputs = getattr(block, "signs", None), port_widths(block.inputs)
    if isinstance(signs, str) and len(signs) == len(inputs) and set(signs) <= {"+", "-"}:
        return dict(zip(inputs, signs, strict=True))
    return {}


def _clock(block: Block) -> str:
    if block.dt is None:
        return "dt inherited" if isinstance(block, GovernorBlock) else ""
    offset = f", offset {_duration(float(block.offset))}" if block.offset else ""
    return f"dt = {_duration(float(block.dt))}{offset}"


def _duration(seconds: float) -> str:
    if seconds >= 1:
        return f"{seconds:g} s"
    return f"{seconds * 1e3:g} ms" if seconds >= 1e-3 else f"{seconds * 1e6:g} µs"


def _details(block: Block) -> tuple[str, ...]:
    if isinstance(block, Subsystem):
        count = sum(not isinstance(inner, Boundary) for inner in block.diagram.blocks.values())
        return (f"{count} block{'' if count == 1 else 's'}",)
    if isinstance(block, Formula):
        text = "" if _signs(block) else _term(block.term)
        return tuple(textwrap.wrap(text, _DETAIL_WIDTH, max_lines=3, placeholder=" …"))
    return _argument_lines(block)


def _argument_lines(block: Block) -> tuple[str, ...]:
    """All or nothing: showing some would suggest that the rest are at their defaults."""
    given = _chosen_arguments(block)
    shown = {name: _short_value(value) for name, value in given.items()}
    if None in shown.values():
        return ()
    namesakes = [name for name in given if isinstance(given[name], Scalar) and shown[name] == name]
    entries = [f"{', '.join(namesakes)} uncertain"] if namesakes else []
    entries += [f"{name} = {text}" for name, text in shown.items() if name not in namesakes]
    lines: list[str] = []
    for entry in entries:
        if lines and len(f"{lines[-1]}, {entry}") <= _DETAIL_WIDTH:
            lines[-1] += f", {entry}"
        else:
            lines.append(entry)
    fits = len(lines) <= _DETAIL_LINES and all(len(line) <= _DETAIL_WIDTH + 4 for line in lines)
    return tuple(lines) if fits else ()


def _chosen_arguments(block: Block) -> dict[str, object]:
    """The arguments that differ from their defaults and are not shown in another way."""
    parameters = inspect.signature(type(block).__init__).parameters
    shown = {"dt", "offset"} | ({"signs"} if _signs(block) else set())

    def is_default(name: str, value: object) -> bool:
        default = parameters[name].default
        simple = (str, numbers.Real, type(None))
        return isinstance(value, simple) and isinstance(default, simple) and value == default

    given = block.arguments.items()
    return {name: v for name, v in given if name not in shown and not is_default(name, v)}


def _short_value(value: object) -> str | None:
    if isinstance(value, np.ndarray):
        return _short_value(value.tolist()) if value.size <= 8 else None
    if isinstance(value, list | tuple):
        items = [_short_value(item) for item in value[:9]]
        return None if len(items) > 8 or None in items else f"[{', '.join(map(str, items))}]"
    if isinstance(value, str | bool):
        return str(value)
    if isinstance(value, numbers.Real):
        return _number(float(value))
    return _uncertain(value) if isinstance(value, Scalar) else None


def _number(value: float) -> str:
    mantissa, _, exponent = f"{value:g}".partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


def _uncertain(value: Scalar) -> str:
    # An unnamed parameter's serial number differs from one run of a script to the next.
    if any(parameter.name.startswith(UNNAMED) for parameter in parameters_in(value)):
        return f"≈{_number(nominal(value))}"
    return str(value.expr) if value.expr.is_Atom else f"({value.expr})"


def _term(term: Operand) -> str:
    def with_short_constants(part: Operand) -> Operand:
        if isinstance(part, Term):
            return Term(part.operator, tuple(map(with_short_constants, part.operands)))
        if isinstance(part, np.ndarray):
            size = " by ".join(map(str, part.shape))
            return np.array(_short_value(part) or f"[{size} array]")
        return part

    return term_text(with_short_constants(term))


def _limits_under(diagram: BlockGraph, prefix: str) -> list[LimitCaption]:
    found = []
    for name, limit in diagram.constraints.items():
        term = renamed(limit.term, lambda port: PortName(prefix + port.block, port.port))
        blocks = dict.fromkeys(port.block.partition(".")[0] for port in ports_in(term))
        unit = limit.unit or _declared_unit(diagram, limit.term)
        inequality = _inequality(limit, _term(term), f" {unit}" if unit else "")
        found.append(LimitCaption(prefix + name, inequality, tuple(blocks)))
    for name, block in diagram.blocks.items():
        if isinstance(block, Subsystem):
            found += _limits_under(block.diagram, f"{prefix}{name}.")
    return found


def _declared_unit(diagram: BlockGraph, term: Operand) -> str:
    match term:
        case PortName(block, port) | Term("[]", (PortName(block, port), _)):
            return diagram.block(block).units.get(port, "")
    return ""


def _inequality(limit: StatedConstraint, signal: str, unit: str) -> str:
    def bound(values: Array) -> str:
        texts = [_number(value) for value in values]
        return (texts[0] if len(set(texts)) == 1 else f"[{', '.join(texts)}]") + unit

    if not np.isfinite(limit.upper).any():
        return f"{signal} ≥ {bound(limit.lower)}"
    below = f"{bound(limit.lower)} ≤ " if np.isfinite(limit.lower).any() else ""
    return f"{below}{signal} ≤ {bound(limit.upper)}"
