"""Blocks whose open ports each have a width of their own, found by calling `output`."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rgblocks.errors import DiagramError
from rgblocks.modeling.block import Block, port_widths
from rgblocks.modeling.methods import Namespace, width_advice, with_numbers
from rgblocks.modeling.traced_numpy import numpy_looking_inside
from rgblocks.modeling.tracing import elements

# Some code has a value only for small, large or negative arguments.
_TRIALS = (0.5, 0.0, 2.0, -0.5, 30.0, 300.0, -30.0, 1e4, 1e-3, 1e6)
_WIDEST_GUESS = 32


def shares_width(block: Block) -> bool:
    return bool(getattr(block, "shares_width", True))


def open_ports(block: Block) -> list[str]:
    ports = {**port_widths(block.inputs), **port_widths(block.outputs)}
    return [port for port, width in ports.items() if width is None]


@dataclass
class WidthProbe:
    """What one block returns for inputs of given widths."""

    name: str
    block: Block

    def __post_init__(self) -> None:
        self._found: dict[tuple[int, ...], dict[str, int] | Exception] = {}

    def outputs(self, widths: Mapping[str, int]) -> dict[str, int] | None:
        """None if it fails at every trial value."""
        found = self._outcome(widths)
        return None if isinstance(found, Exception) else found

    def guess(self, known: Mapping[str, int | None]) -> dict[str, int] | None:
        """Every port's width, for the narrowest unknown inputs that agree with what is known."""
        inputs = port_widths(self.block.inputs)
        for width in range(1, _WIDEST_GUESS + 1):
            widths = {port: known[port] or width for port in inputs}
            found = self.outputs(widths)
            if found and all(known[port] in (None, size) for port, size in found.items()):
                return {**widths, **found}
        return None

    def confirm(self, widths: Mapping[str, int]) -> None:
        """Raise if the block does not fit the widths that its ports have ended up with."""
        found, inputs = self._outcome(widths), port_widths(self.block.inputs)
        if isinstance(found, Exception):
            # It may only be outside its domain, or have a fault that tracing will report.
            if isinstance(found, ArithmeticError | DiagramError) or not self._takes_others(widths):
                return
            outcome = f"fails with {found!r}"
        else:
            wrong = [port for port, size in found.items() if size != widths[port]]
            if not wrong:
                return
            outcome = (
                f"returns {found[wrong[0]]} value(s) for {wrong[0]!r}, which has width"
                f" {widths[wrong[0]]} on its wires"
            )
        given = ", ".join(f"{port} of width {widths[port]}" for port in inputs) or "no input"
        raise DiagramError(
            f"Block {self.name!r}: with {given}, output() {outcome}. Correct the wires or the"
            f" code.{width_advice(self.block)}"
        )

    def _takes_others(self, widths: Mapping[str, int]) -> bool:
        free = dict.fromkeys([*open_ports(self.block), *port_widths(self.block.outputs)])
        return self.guess({**widths, **free}) is not None

    def _outcome(self, widths: Mapping[str, int]) -> dict[str, int] | Exception:
        key = tuple(widths[port] for port in port_widths(self.block.inputs))
        for trial in _TRIALS if key not in self._found else ():
            try:
                self._found[key] = self._sizes(widths, trial)
                break
            except Exception as error:  # the user's code, on arguments that it may not expect
                self._found.setdefault(key, error)
        return self._found[key]

    def _sizes(self, widths: Mapping[str, int], trial: float) -> dict[str, int]:
        block = with_numbers(self.block, {})
        vectors = isinstance(block.inputs, Mapping)
        u: dict[str, object] = {
            port: trial * (1 + np.sqrt(np.arange(widths[port])) / 10) if vectors else trial
            for port in port_widths(block.inputs)
        }
        u.update({name: u[port] for name, (port, _, _) in block.delays.items()})
        u.update({name: np.squeeze(b.centre)[()] for name, b in block.disturbances.items()})
        x = {name: np.array(value, float)[()] for name, value in block.states.items()}
        arguments = Namespace(self.name, "state", x), Namespace(self.name, "input", u)
        with (
            np.errstate(all="ignore"),
            warnings.catch_warnings(action="ignore"),
            numpy_looking_inside(),
        ):
            returned = block.output(0.0, *arguments)
        return {port: len(elements(returned[port])) or 1 for port in port_widths(block.outputs)}
