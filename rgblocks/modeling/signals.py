"""Signals: ports of a diagram's blocks, arithmetic on them, and the `>>` that wires them."""

from __future__ import annotations

import inspect
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn, Protocol, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from rgblocks.errors import DiagramError, InputError, SizeLimitError, unknown_name
from rgblocks.modeling.block import Block, Equations, Values, port_widths
from rgblocks.modeling.numeric_types import Numbers
from rgblocks.modeling.signal_functions import FUNCTIONS, NAMES, UFUNCS, check_table
from rgblocks.modeling.uncertain import as_array

MAX_DEPTH = 150  # terms are walked by recursion
_LONGEST_LIST = 8  # that the text of a function's argument spells out


@dataclass(frozen=True, order=True)
class PortName:
    """A port (or state) of a block, by name."""

    block: str
    port: str

    def __str__(self) -> str:
        return f"{self.block}.{self.port}"


@dataclass(frozen=True, eq=False)
class Term:
    """An operator or a function applied to ports, constant arrays and other terms."""

    operator: str
    operands: tuple[Operand, ...]

    @cached_property
    def depth(self) -> int:
        return 1 + max(part.depth if isinstance(part, Term) else 0 for part in self.operands)


# An int or a slice is an index, and None an argument that was left out.
Operand: TypeAlias = PortName | Term | NDArray[Any] | int | slice | None
_Operand = TypeVar("_Operand", bound=Operand)


def _same_width(apply: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def checked(a: Any, b: Any) -> Any:
        if np.size(a) != np.size(b) and 1 not in (np.size(a), np.size(b)):
            raise ValueError(f"its operands have widths {np.size(a)} and {np.size(b)}")
        return apply(a, b)

    return checked


OPERATORS: dict[str, Callable[..., Any]] = {
    "+": _same_width(operator.add),
    "-": _same_width(operator.sub),
    "*": _same_width(operator.mul),
    "/": _same_width(operator.truediv),
    "**": _same_width(operator.pow),
    "@": lambda a, b: np.atleast_1d(a) @ np.atleast_1d(b),
    "neg": operator.neg,
    "[]": lambda value, index: np.atleast_1d(value)[index],
    **{name: ufunc if ufunc.nin == 1 else _same_width(ufunc) for name, ufunc in UFUNCS.items()},
    **FUNCTIONS,
}


def compute(term: Operand, read: Callable[[PortName], Any]) -> Any:
    """The value of a term, given the value of each port."""
    if isinstance(term, PortName):
        return read(term)
    if isinstance(term, Term):
        return OPERATORS[term.operator](*(compute(operand, read) for operand in term.operands))
    return term


def ports_in(term: Operand) -> list[PortName]:
    """The ports that a term reads, in order of first use."""
    if isinstance(term, Term):
        return list(dict.fromkeys(p for operand in term.operands for p in ports_in(operand)))
    return [term] if isinstance(term, PortName) else []


def renamed(term: _Operand, rename: Callable[[PortName], PortName]) -> _Operand:
    if isinstance(term, Term):
        operands = tuple(renamed(operand, rename) for operand in term.operands)
        return cast(_Operand, Term(term.operator, operands))
    return cast(_Operand, rename(term)) if isinstance(term, PortName) else term


def index_text(index: object) -> str:
    """An index as it is typed: "[0]", "[1:3]", or "" for a whole port."""
    if isinstance(index, slice):
        parts = (index.start, index.stop) + (() if index.step is None else (index.step,))
        return "[" + ":".join("" if part is None else str(part) for part in parts) + "]"
    return "" if index is None else f"[{index}]"


_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "@": 2, "neg": 3, "**": 4, "[]": 5}


def term_text(term: Operand, outer: int = 0) -> str:
    """A term as it would be typed."""
    if isinstance(term, PortName):
        return str(term) if term.block else term.port
    if not isinstance(term, Term):
        value = np.asarray(term).tolist()
        return f"{value:g}" if isinstance(value, float) else str(value)
    if term.operator not in _PRECEDENCE:
        return f"{term.operator}({', '.join(map(_argument_text, term.operands))})"
    rank, first = _PRECEDENCE[term.operator], term.operands[0]
    if term.operator == "[]":
        text = term_text(first, rank) + index_text(term.operands[1])
    elif term.operator == "neg":
        text = "-" + term_text(first, rank)
    else:
        left = term_text(first, rank + 1 if term.operator == "**" else rank)
        text = f"{left} {term.operator} {term_text(term.operands[1], rank + 1)}"
    return f"({text})" if rank < outer else text


def _argument_text(operand: Operand) -> str:
    is_long = isinstance(operand, np.ndarray) and operand.size > _LONGEST_LIST
    return f"[{np.size(cast(Any, operand))} values]" if is_long else term_text(operand)


class Formula(Block):
    """The block behind arithmetic on signals. Its term reads PortName("", input name)."""

    term: Term

    def __post_init__(self) -> None:
        self.inputs = {port.port: None for port in ports_in(self.term)}
        self.outputs = {"y": None}

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return {"y": compute(self.term, lambda port: u[port.port])}


class Wiring(Protocol):
    """What a signal needs of its diagram."""

    name: str

    def block(self, name: str) -> Block: ...

    def connect(self, source: Signal, target: Signal) -> Node: ...


def _binary(symbol: str, reflected: bool = False) -> Callable[[Signal, Signal | Numbers], Signal]:
    def apply(self: Signal, other: Signal | Numbers) -> Signal:
        operand: Operand
        if isinstance(other, Signal):
            require_same_diagram(self._diagram, other)
            operand = other._term
        else:
            operand = as_array(other, f"The constant combined with {self!r}")
            if operand.ndim > (2 if symbol == "@" else 1):
                raise InputError(
                    f"{self!r} cannot be combined by {symbol} with an array of shape"
                    f" {operand.shape}. Use @ with a matrix, or give a number or a flat list."
                )
        operands = (operand, self._term) if reflected else (self._term, operand)
        return Signal(self._diagram, Term(symbol, operands))

    return apply


def _combined(symbol: str, a: Any, b: Any) -> Signal:
    return _binary(symbol)(a, b) if isinstance(a, Signal) else _binary(symbol, reflected=True)(b, a)


def _argument(signal: Signal, name: str, value: object) -> Operand:
    """One argument of the function `name`, which is being applied to `signal`."""
    if isinstance(value, Signal):
        require_same_diagram(signal._diagram, value)
        return value._term
    if value is None and name in ("clip", "interp", "norm"):
        return None
    if name in ("clip", "norm") and isinstance(value, float) and abs(value) == np.inf:
        return np.array(value)
    constant = as_array(value, f"An argument of {name} beside {signal!r}")
    if constant.ndim > (2 if name == "solve" else 1):
        raise InputError(
            f"{name} cannot combine {signal!r} with an array of shape {constant.shape}. Give a"
            " number or a flat list."
        )
    return constant


def _call(signal: Signal, name: str, arguments: Sequence[object]) -> Signal:
    operands = [_argument(signal, name, value) for value in arguments]
    if name == "interp":
        periodic = operands[5] is not None and isinstance(operands[1], np.ndarray)
        points = np.sort(cast(Any, operands[1])) if periodic else operands[1]
        check_table(points, operands[2], f"The table for {signal!r}")
    while operands[-1] is None:
        operands.pop()
    return Signal(signal._diagram, Term(name, tuple(operands)))


_ARITHMETIC = {
    "add": "+",
    "subtract": "-",
    "multiply": "*",
    "divide": "/",
    "power": "**",
    "matmul": "@",
}


class Signal:
    """A port, or arithmetic on ports. `a >> b` wires it and returns b's block."""

    def __init__(self, diagram: Wiring, term: PortName | Term) -> None:
        if isinstance(term, Term) and term.depth > MAX_DEPTH:
            raise SizeLimitError(
                f"The formula that starts with {ports_in(term)[0]} is over {MAX_DEPTH} operations"
                " deep. Use blocks.Sum, or blocks.Mux and a matrix."
            )
        self._diagram = diagram
        self._expression = term

    @property
    def _term(self) -> PortName | Term:
        return self._expression

    __add__, __radd__ = _binary("+"), _binary("+", reflected=True)
    __sub__, __rsub__ = _binary("-"), _binary("-", reflected=True)
    __mul__, __rmul__ = _binary("*"), _binary("*", reflected=True)
    __truediv__, __rtruediv__ = _binary("/"), _binary("/", reflected=True)
    __matmul__, __rmatmul__ = _binary("@"), _binary("@", reflected=True)
    __pow__, __rpow__ = _binary("**"), _binary("**", reflected=True)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: Any, **options: object
    ) -> Signal:
        """Makes `np.sin(signal)` and `array * signal` come here."""
        if method != "__call__" or options:
            return self._refuse()
        if ufunc in NAMES:
            return _call(self, NAMES[ufunc], inputs)
        if ufunc in (np.negative, np.positive):
            return -self if ufunc is np.negative else self
        if ufunc.__name__ not in _ARITHMETIC:
            return self._refuse()
        return _combined(_ARITHMETIC[ufunc.__name__], *inputs)

    def __array_function__(
        self, function: object, types: object, args: Sequence[Any], options: Mapping[str, object]
    ) -> Signal:
        if function is np.dot and len(args) == 2:
            return _combined("@", *args)
        if function not in NAMES:
            return self._refuse()
        name = NAMES[function]
        signature = inspect.signature(FUNCTIONS[name])
        if name == "clip":
            options = {{"min": "a_min", "max": "a_max"}.get(k, k): v for k, v in options.items()}
        try:
            call = signature.bind(*args, **options)
        except TypeError:
            raise InputError(
                f"On the signal {self!r}, {name} takes only {', '.join(signature.parameters)}."
                " Leave out the other arguments, or use blocks.Function."
            ) from None
        call.apply_defaults()
        return _call(self, name, call.args)

    def _refuse(self, *_: object) -> NoReturn:
        raise InputError(
            f"The signal {self!r} takes only arithmetic, indexing and NumPy functions such as"
            " np.sin, np.maximum and np.interp. Put any other code in a block, such as"
            " blocks.Function; state a limit with constrain(lower, upper)."
        )

    __lt__ = __le__ = __gt__ = __ge__ = __float__ = _refuse

    def __abs__(self) -> Signal:
        return _call(self, "abs", [self])

    def __mod__(self, other: Signal | Numbers) -> Signal:
        return _call(self, "remainder", [self, other])

    def __pos__(self) -> Signal:
        return self

    def __neg__(self) -> Signal:
        return Signal(self._diagram, Term("neg", (self._term,)))

    def __getitem__(self, index: int | slice | str) -> Signal:
        if isinstance(index, str) and isinstance(port := self._term, PortName):
            labels = _labels(self._diagram.block(port.block)).get(port.port, ())
            if labels and index not in labels:
                raise unknown_name(f"Port {port}", "element", index, labels)
            index = labels.index(index) if labels else index
        parts = [index]
        if isinstance(index, slice):
            parts = [p for p in (index.start, index.stop, index.step) if p is not None]
        if not all(isinstance(part, int | np.integer) for part in parts) or (
            isinstance(index, slice) and index.step == 0
        ):
            raise InputError(f"{self!r}[{index!r}]: index a signal with an integer or a slice.")
        index = index if isinstance(index, slice) else int(index)
        return Signal(self._diagram, Term("[]", (self._term, index)))

    def __iter__(self) -> Iterator[Signal]:
        raise InputError(f"The width of {self!r} is not known yet. Index it: [0], [1], ...")

    def __rshift__(self, target: Signal) -> Node:
        return self._diagram.connect(self, target)

    def __rrshift__(self, source: object) -> Node:
        raise DiagramError(
            f"{source!r} cannot be wired into {self!r}. Use what Diagram.add() returns, and"
            " blocks.Constant for a number."
        )

    def __repr__(self) -> str:
        return term_text(self._term)


class Node(Signal):
    """A block in a diagram. Its attributes are its ports; as a signal it is its only output."""

    def __init__(self, diagram: Wiring, name: str) -> None:
        # It has no term of its own until it is used as one signal.
        self._diagram, self._name = diagram, name

    @property
    def _term(self) -> PortName:
        outputs = list(port_widths(self._diagram.block(self._name).outputs))
        if len(outputs) != 1:
            listed = ", ".join(f"{self._name}.{port}" for port in outputs)
            raise DiagramError(
                f"Block {self._name!r} has {len(outputs)} outputs, so it is not one signal."
                + (f" Name the port: {listed}." if outputs else " Wire from another block.")
            )
        return PortName(self._name, outputs[0])

    def __getattr__(self, port: str) -> Signal:
        if port.startswith("_"):
            raise AttributeError(port)
        if port in self._ports():
            return Signal(self._diagram, PortName(self._name, port))
        # An output's label comes before an input's or a state's.
        labels = _labels(self._diagram.block(self._name))
        for owner in (*port_widths(self._diagram.block(self._name).outputs), *labels):
            if port in labels.get(owner, ()):
                return self[owner][port]
        raise unknown_name(f"Block {self._name!r}", "port", port, self.__dir__())

    def __getitem__(self, key: int | slice | str) -> Signal:
        return self.__getattr__(key) if isinstance(key, str) else super().__getitem__(key)

    def __dir__(self) -> list[str]:
        labels = _labels(self._diagram.block(self._name)).values()
        return list(dict.fromkeys([*self._ports(), *(name for own in labels for name in own)]))

    def _ports(self) -> list[str]:
        block = self._diagram.block(self._name)
        return list({**port_widths(block.inputs), **port_widths(block.outputs), **block.states})

    def __repr__(self) -> str:
        return self._name


def _labels(block: Block) -> Mapping[str, Sequence[str]]:
    """The names of the elements of a block's ports and states, where it gives any."""
    labels = getattr(block, "element_names", None)
    return labels if isinstance(labels, Mapping) else {}


def require_same_diagram(diagram: Wiring, signal: object) -> None:
    if not isinstance(signal, Signal):
        raise DiagramError(
            f"{signal!r} is not a signal of diagram {diagram.name!r}. Use what Diagram.add()"
            " returns, or one of its ports."
        )
    if signal._diagram is not diagram:
        raise DiagramError(
            f"{signal!r} belongs to another diagram ({signal._diagram.name!r}), not to this"
            f" {diagram.name!r}. Add the block here, or look it up with diagram[name]."
        )
