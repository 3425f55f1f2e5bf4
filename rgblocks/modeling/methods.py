"""One method of one block, and calling it on symbols or on numbers."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from rgblocks.errors import DiagramError, InputError, UnknownNameError, unknown_name
from rgblocks.modeling.block import Block, attributes_of, scratch_copy, with_attributes
from rgblocks.modeling.expressions import TIME, Expr, Parameter, Symbol
from rgblocks.modeling.tracing import Scalar, elements, expression_of, traced
from rgblocks.modeling.uncertain import parameters_in, substitute

Element: TypeAlias = float | Scalar


@dataclass(frozen=True)
class Group:
    """The symbols of one state or input. A scalar group is passed as a number, not an array."""

    symbols: tuple[Symbol, ...]
    scalar: bool


class Namespace:
    """The `x` or `u` of a block's method: values by attribute or by key."""

    def __init__(self, block: str, kind: str, values: Mapping[str, object]) -> None:
        self._block, self._kind, self._values = block, kind, values
        self._read: set[str] = set()

    def __getitem__(self, name: str) -> Any:
        if name not in self._values:
            raise unknown_name(f"Block {self._block!r}", self._kind, name, self._values)
        self._read.add(name)
        return self._values[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]


@dataclass(frozen=True)
class Method:
    """One method of one block. `results` has the widths that it may return, by name."""

    block_name: str
    block: Block
    name: str
    states: Mapping[str, Group]
    inputs: Mapping[str, Group]
    results: Mapping[str, int]

    def __str__(self) -> str:
        return f"Block {self.block_name!r}: {self.name}()"

    @property
    def symbols(self) -> list[Symbol]:
        """The elements of the states, then those of the inputs."""
        return [
            s for group in (*self.states.values(), *self.inputs.values()) for s in group.symbols
        ]

    def on_symbols(self) -> dict[str, list[Expr]]:
        def passed(groups: Mapping[str, Group]) -> dict[str, object]:
            return {
                name: Scalar(group.symbols[0]) if group.scalar else traced(group.symbols)
                for name, group in groups.items()
            }

        x = Namespace(self.block_name, "state", passed(self.states))
        u = Namespace(self.block_name, "input", passed(self.inputs))
        # On a copy, so that no symbol stays behind in a list that the method writes to.
        flat = self.call(scratch_copy(self.block), Scalar(TIME), x, u)
        return {key: [expression_of(item) for item in items] for key, items in flat.items()}

    def namespaces(
        self, values: Iterable[float], reads: Iterable[str], kind: type = float
    ) -> tuple[Namespace, Namespace]:
        """x and u, from the values of the states and then of the inputs in `reads`."""
        stream, inputs = iter(values), {name: self.inputs[name] for name in reads}
        x = Namespace(self.block_name, "state", _numbers(self.states, stream, kind))
        return x, Namespace(self.block_name, "input", _numbers(inputs, stream, kind))

    def call(
        self, block: Block, t: float | Scalar, x: Namespace, u: Namespace
    ) -> dict[str, list[Element]]:
        return self._checked(getattr(block, self.name)(t, x, u))

    def _checked(self, returned: object) -> dict[str, list[Element]]:
        kind = "output" if self.name == "output" else "state"
        if not isinstance(returned, Mapping):
            raise DiagramError(f"{self} must return a dict by {kind} name, not {returned!r}.")
        flat = {key: elements(value) for key, value in returned.items()}
        for key, items in flat.items():
            if key not in self.results:
                raise unknown_name(
                    f"{self} returns {key!r}, but the block", kind, key, self.results
                )
            for item in items:
                if not isinstance(item, Scalar | numbers.Real | np.bool_):
                    raise DiagramError(f"{self} returns {item!r} for {key!r}. Give real numbers.")
            if len(items) != self.results[key]:
                raise DiagramError(
                    f"{self} returns {len(items)} value(s) for {key!r}, which has width"
                    f" {self.results[key]}. Make them agree.{width_advice(self.block)}"
                )
        return flat


@dataclass(frozen=True)
class UntracedMethod:
    """A method that runs on numbers: the time, the states, then the inputs in `reads`.

    `parameters` are those that it was seen to use without the block holding them, as in a lambda.
    `repeats` is false if it was seen to give different results for the same arguments.
    """

    method: Method
    reads: tuple[str, ...]
    returns: tuple[str, ...]
    reason: str
    parameters: frozenset[Parameter]
    repeats: bool

    def bound(self, parameters: Mapping[Symbol, float]) -> Callable[..., list[float]]:
        method = self.method
        block = with_numbers(method.block, parameters)
        last: list[Any] = [None, None]

        def call(*arguments: float) -> list[float]:
            # Each element of the result is asked for in turn, with the same arguments.
            if arguments != last[0]:
                x, u = method.namespaces(arguments[1:], self.reads)
                try:
                    flat = method.call(block, arguments[0], x, u)
                    items = [item for name in self.returns for item in flat[name]]
                    last[:] = arguments, [float(substitute(item, parameters)) for item in items]
                except UnknownNameError as error:
                    raise DiagramError(
                        f"{error} If it is an input, list it in the block's `feedthrough`."
                    ) from None
                except InputError as error:
                    raise DiagramError(f"{method} failed: {error}") from None
                except (ArithmeticError, ValueError, DiagramError):
                    raise
                except Exception as error:
                    raise DiagramError(f"{method} failed with {error!r}.") from error
            return last[1]  # type: ignore[no-any-return]

        return call


def with_numbers(block: Block, parameters: Mapping[Symbol, float]) -> Block:
    """A copy of the block with a number for each uncertain parameter."""
    # Lists and dicts are copied too, so that nothing which a method keeps there outlives a run.
    changing = {
        name: value
        for name, value in attributes_of(block).items()
        if type(value) in (list, dict) or parameters_in(value)
    }
    return with_attributes(block, substitute(changing, parameters))


def _numbers(groups: Mapping[str, Group], stream: Iterator[float], kind: type) -> dict[str, object]:
    return {
        name: next(stream)
        if group.scalar
        else np.array([next(stream) for _ in group.symbols], kind)
        for name, group in groups.items()
    }


def width_advice(block: Block) -> str:
    """For an error about widths: the arguments with which the user could state them."""
    names = [n for n, value in block.arguments.items() if n.endswith("width") and value is None]
    return f" Where the wires do not tell, give {' and '.join(names)}." if names else ""
