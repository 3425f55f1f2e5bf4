"""Turning each method of a block into expressions, once."""

from __future__ import annotations

import copy
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import sympy

from rgblocks.errors import DiagramError, InputError, UnknownNameError, unknown_name
from rgblocks.modeling.agreement import Disagreement, Results, confirmed
from rgblocks.modeling.block import Block, DesignModel, port_widths
from rgblocks.modeling.expressions import TIME, External, Symbol
from rgblocks.modeling.methods import Element, Method, UntracedMethod, with_numbers
from rgblocks.modeling.operations import OPERATIONS
from rgblocks.modeling.traced_numpy import numpy_looking_inside
from rgblocks.modeling.tracing import recording
from rgblocks.modeling.uncertain import parameters_in


@dataclass(frozen=True)
class _Trace:
    method: Method
    outcome: Results | Disagreement


class Tracer:
    """Remembers each symbol and trace, so that a rewired diagram runs what was proved.

    Tracing again would read closures and globals again, and they may have changed since.
    """

    def __init__(self) -> None:
        self._symbols: dict[Hashable, tuple[Symbol, ...]] = {}
        self._count = 0
        self._traces: dict[tuple[str, str], _Trace] = {}
        self._designs: dict[str, tuple[Block, DesignModel | None]] = {}

    def copy(self) -> Tracer:
        twin = Tracer()
        vars(twin).update({name: copy.copy(value) for name, value in vars(self).items()})
        return twin

    def symbols(self, key: Hashable, width: int, least_number: int) -> tuple[Symbol, ...]:
        """The same symbols whenever the same thing is asked for."""
        if (key, width) not in self._symbols:
            first = max(self._count, least_number)
            self._count = first + width
            self._symbols[key, width] = tuple(sympy.Symbol(f"s{first + i}") for i in range(width))
        return self._symbols[key, width]

    def design_model(self, name: str, block: Block) -> DesignModel | None:
        if name not in self._designs or self._designs[name][0] is not block:
            self._designs[name] = (block, block.design_model())
        return self._designs[name][1]

    def results(self, method: Method, untraced: list[UntracedMethod]) -> Results:
        """The method's results as expressions. One that cannot be traced joins `untraced`."""
        key = (method.block_name, method.name)
        known = self._traces.get(key)
        if known is None or known.method != method:
            with numpy_looking_inside():
                known = self._traces[key] = _Trace(method, _traced(method))
        if isinstance(known.outcome, Disagreement):
            return _call_instead(method, known.outcome, untraced)
        return known.outcome


def _traced(method: Method) -> Results | Disagreement:
    try:
        with recording() as record:
            results = method.on_symbols()
        if record.refusals:
            return Disagreement(f"it catches the error that says so: {record.refusals[0]}")
        _require_real(method, results)
    except (DiagramError, UnknownNameError):
        raise
    except Exception as error:
        # Any numeric code may fail on a symbol. Running it on numbers tells that from a bug.
        return Disagreement(f"{type(error).__name__}: {error}")
    return confirmed(method, results, record.partial)


def _require_real(method: Method, results: Results) -> None:
    for expression in (item for items in results.values() for item in items):
        for part in sympy.preorder_traversal(expression):
            if part.args and type(part) not in OPERATIONS:
                raise TypeError(f"{type(part).__name__} is not a function that can be traced")
            if part is sympy.nan or part is sympy.zoo or part is sympy.I:
                raise DiagramError(
                    f"{method} gives {expression}, which is not a real number. Look for a NaN"
                    " or a division by zero in its arguments."
                )


def _call_instead(method: Method, why: Disagreement, untraced: list[UntracedMethod]) -> Results:
    block = with_numbers(method.block, {})
    start = [
        float(value)
        for name, group in method.states.items()
        for value in np.broadcast_to(np.ravel(block.states[name]), len(group.symbols))
    ]
    reads, returns = tuple(method.inputs), tuple(method.results)
    hidden = tuple(name for name in reads if name not in port_widths(block.inputs))
    ones = [1.0] * (len(method.symbols) - len(start))
    flat: dict[str, list[Element]] = {}
    for trial in (0.0, 1.0):
        x, u = method.namespaces([*(value + trial for value in start), *ones], reads)
        try:
            with np.errstate(all="ignore"):
                flat = method.call(block, 0.0, x, u)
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
    untraced.append(
        UntracedMethod(
            method,
            reads=reads,
            returns=returns,
            reason=why.reason,
            parameters=frozenset(parameters_in(flat)),
            repeats=why.repeats,
        )
    )
    position = iter(range(sum(method.results.values())))
    return {
        name: [
            External(len(untraced) - 1, next(position), *arguments)
            for _ in range(method.results[name])
        ]
        for name in returns
    }
