"""Calling a block's methods: once on symbols or, where that fails, each time on numbers."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from rgblocks.errors import DiagramError, InputError, UnknownNameError, unknown_name
from rgblocks.modeling.block import Block, attributes_of, port_widths, with_attributes
from rgblocks.modeling.expressions import TIME, Expr, External, Parameter, Symbol
from rgblocks.modeling.operations import OPERATIONS
from rgblocks.modeling.tracing import Scalar, elements, expression_of, traced
from rgblocks.modeling.uncertain import parameters_in, substitute


@dataclass(frozen=True)
class Group:
    """The symbols of one state or input. A scalar group is passed as a number, not an array."""

    symbols: tuple[Symbol, ...]
    scalar: bool


class Namespace:
    """The `x` or `u` of a block's method: values by attribute or by key."""

    def __init__(self, block: str, kind: str, values: Mapping[str, Any]) -> None:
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

    def checked(self, returned: Any) -> dict[str, list[Any]]:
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
                    f" {self.results[key]}. Make them agree."
                )
        return flat


@dataclass(frozen=True)
class UntracedMethod:
    """A method that runs on numbers: the time, the states, then the inputs in `reads`.

    `parameters` are those that it was seen to use without the block holding them, as in a lambda.
    """

    method: Method
    reads: tuple[str, ...]
    returns: tuple[str, ...]
    reason: str
    parameters: frozenset[Parameter]

    def bound(self, parameters: Mapping[Parameter, float]) -> Callable[..., list[float]]:
        method = self.method
        block = _numeric(method.block, parameters)
        inputs = {name: method.inputs[name] for name in self.reads}
        last: list[Any] = [None, None]

        def call(*arguments: float) -> list[float]:
            # Each element of the result is asked for in turn, with the same arguments.
            if arguments != last[0]:
                stream = iter(arguments[1:])
                x = Namespace(method.block_name, "state", _numbers(method.states, stream))
                u = Namespace(method.block_name, "input", _numbers(inputs, stream))
                try:
                    flat = method.checked(getattr(block, method.name)(arguments[0], x, u))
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


def trace(method: Method, untraced: list[UntracedMethod]) -> dict[str, list[Expr]]:
    """The method's results as expressions. One that cannot be traced joins `untraced`."""
    x = Namespace(method.block_name, "state", _symbols(method.states))
    u = Namespace(method.block_name, "input", _symbols(method.inputs))
    try:
        flat = method.checked(getattr(method.block, method.name)(Scalar(TIME), x, u))
        results = {key: [expression_of(item) for item in items] for key, items in flat.items()}
        for expressions in results.values():
            _require_real(method, expressions)
        return results
    except (DiagramError, UnknownNameError):
        raise
    except Exception as error:
        # Any numeric code may fail on a symbol. Running it on numbers tells that from a bug.
        return _call_instead(method, f"{type(error).__name__}: {error}", untraced)


def _require_real(method: Method, expressions: Sequence[Expr]) -> None:
    for expression in expressions:
        for part in sympy.preorder_traversal(expression):
            if part in (sympy.nan, sympy.zoo, sympy.I):
                raise DiagramError(
                    f"{method} gives {expression}, which is not a real number. Look for a NaN"
                    " or a division by zero in its arguments."
                )
            if part.args and type(part) not in OPERATIONS:
                raise TypeError(f"{type(part).__name__} is not a function that can be traced")


def _call_instead(
    method: Method, reason: str, untraced: list[UntracedMethod]
) -> dict[str, list[Expr]]:
    block = _numeric(method.block, {})
    start = {
        name: np.broadcast_to(np.ravel(block.states[name]), len(group.symbols))
        for name, group in method.states.items()
    }
    reads, returns = tuple(method.inputs), tuple(method.results)
    hidden = tuple(name for name in reads if name not in port_widths(block.inputs))
    flat: dict[str, list[Any]] = {}
    for trial in (0.0, 1.0):
        stream = (float(value) + trial for values in start.values() for value in values)
        x = Namespace(method.block_name, "state", _numbers(method.states, stream))
        u = Namespace(method.block_name, "input", _numbers(method.inputs, iter(lambda: 1.0, None)))
        try:
            with np.errstate(all="ignore"):
                flat = method.checked(getattr(block, method.name)(0.0, x, u))
        except (DiagramError, UnknownNameError):
            raise
        except InputError as error:
            raise DiagramError(f"{method} failed: {error}") from None
        except (ArithmeticError, ValueError):
            continue  # a trial value may be outside the code's domain
        except Exception as error:
            raise DiagramError(f"{method} failed with {error!r}. Correct its code.") from error
        returns = tuple(flat)
        if method.name == "output" and u._read <= {*hidden} and (method.states or hidden):
            reads = hidden
        break
    if method.name == "output" and block.feedthrough is not None:
        declared = port_widths(block.feedthrough)
        for name in declared.keys() - method.inputs.keys():
            raise unknown_name(f"Block {method.block_name!r}", "input", name, method.inputs)
        reads = tuple(dict.fromkeys([*declared, *hidden]))
    groups = [*method.states.values(), *(method.inputs[name] for name in reads)]
    arguments = [TIME, *(symbol for group in groups for symbol in group.symbols)]
    untraced.append(UntracedMethod(method, reads, returns, reason, frozenset(parameters_in(flat))))
    position = iter(range(sum(method.results.values())))
    return {
        name: [
            External(len(untraced) - 1, next(position), *arguments)
            for _ in range(method.results[name])
        ]
        for name in returns
    }


def _numeric(block: Block, parameters: Mapping[Parameter, float]) -> Block:
    # Lists and dicts are copied too, so that nothing which a method keeps there outlives a run.
    changing = {
        name: value
        for name, value in attributes_of(block).items()
        if type(value) in (list, dict) or parameters_in(value)
    }
    return with_attributes(block, substitute(changing, parameters))


def _symbols(groups: Mapping[str, Group]) -> dict[str, Any]:
    return {
        name: Scalar(group.symbols[0]) if group.scalar else traced(group.symbols)
        for name, group in groups.items()
    }


def _numbers(groups: Mapping[str, Group], stream: Any) -> dict[str, Any]:
    return {
        name: next(stream) if group.scalar else np.array([next(stream) for _ in group.symbols])
        for name, group in groups.items()
    }
