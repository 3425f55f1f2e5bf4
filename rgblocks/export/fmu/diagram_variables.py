"""The variables of a whole diagram's FMU."""

from __future__ import annotations

import math

from rgblocks.compiler.reference import fed_forward
from rgblocks.export.fmu.contents import UNSET, Variable, Variables, elements
from rgblocks.export.fmu.governor import add_status
from rgblocks.modeling.expressions import Expr, Symbol
from rgblocks.modeling.system import SCALED, System
from rgblocks.simulation.recording import signal_units

_SETTINGS = {
    "SEED": (0, "The seed of the disturbances' random values"),
    "RANDOM": (True, "Draw the disturbances at random; if false, hold each at its centre"),
    "IGNORE_INPUTS": (False, "Use the diagram's own sources, whatever the inputs hold"),
    "ALLOW_UNPROVED": (False, "Run with a parameter outside its range, without the guarantee"),
}


class DiagramVariables:
    """`references` say which variable sets a parameter, a start or a disturbance's element."""

    def __init__(self, system: System) -> None:
        self._system, self._units = system, signal_units(system)
        self.all = Variables()
        self.references: dict[Symbol, int] = {}
        self.macros: dict[str, object] = {"UNSET": UNSET}
        # The inputs that reach each signal without passing a state or a delay.
        self._reaching: dict[Symbol, set[int]] = {}
        self._add_reference()
        self._add_disturbances()
        self._add_outputs()
        self._add_parameters()
        self._add_starts()
        for name, (start, about) in _SETTINGS.items():
            lower = 0 if name == "SEED" else -math.inf
            self.macros[name] = self.all.add(
                Variable(f"settings.{name.lower()}", "parameter", about, start=start, lower=lower)
            )

    def _unit(self, label: str) -> str:
        return self._units.get(label) or self._units.get(label.rpartition("[")[0], "")

    def _add_reference(self) -> None:
        if (ports := self._system.governor) is None:
            return
        self.macros["FIRST_R"], unit = len(self.all), self._unit(f"{ports.name}.v")
        about = f"The reference of {ports.name}. At {UNSET:g} it follows the diagram's own source"
        about += "".join(f"; {name} still feeds the loop" for name in fed_forward(self._system))
        inputs = {
            self.all.add(Variable(name, "input", about, start=UNSET, unit=unit))
            for name in elements("r", len(ports.r))
        }
        self._reaching.update(dict.fromkeys(ports.v, inputs))

    def _add_disturbances(self) -> None:
        ports = self._system.governor
        for noise in self._system.noises:
            labels = elements(f"disturbances.{noise.name}", len(noise.symbols))
            about = f"A disturbance in {noise.bounds}. At {UNSET:g} the FMU draws it"
            for i, (symbol, label) in enumerate(zip(noise.symbols, labels, strict=True)):
                lower, upper = -math.inf, math.inf
                if ports is not None and noise.block in ports.loop:
                    lower, upper = float(noise.bounds.lower[i]), float(noise.bounds.upper[i])
                self.references[symbol] = self.all.add(
                    Variable(label, "input", about, start=UNSET, lower=lower, upper=upper)
                )
                self._reaching[symbol] = {self.references[symbol]}

    def _add_parameters(self) -> None:
        for name, known in self._system.parameters.items():
            about = f"Uncertain, from {known.lower:g} to {known.upper:g}"
            governed = self._system.governor is not None
            lower, upper = (known.lower, known.upper) if governed else (-math.inf, math.inf)
            self.references[known] = self.all.add(
                Variable(name, "parameter", about, start=known.nominal, lower=lower, upper=upper)
            )

    def _inputs(self, expr: Expr) -> set[int]:
        return {i for symbol in expr.free_symbols for i in self._reaching.get(symbol, ())}

    def _add_outputs(self) -> None:
        """In the order of the log's row."""
        system = self._system
        for symbol, equation in system.equations.items():
            self._reaching[symbol] = self._inputs(symbol) | self._inputs(equation.expr)
        self.macros["FIRST_OUTPUT"] = first = len(self.all)
        for name, group in system.signals.items():
            for label, symbol in zip(elements(name, len(group)), group, strict=True):
                held = symbol in system.equations and system.equations[symbol].clock is not None
                self._add_output(label, label, self._unit(name), symbol, held)
        for limit in system.constraints:
            about = f"{limit.lower:g} <= {limit.text or limit.name} <= {limit.upper:g}"
            self._add_output(f"constraints.{limit.name}", about, limit.unit, limit.expr, False)
        self.macros["ROW_OUTPUTS"] = len(self.all) - first
        if (ports := system.governor) is not None:
            unit, inputs = self._unit(f"{ports.name}.v"), sorted(self._inputs(ports.v[0]))
            add_status(self.all, f"{ports.name}.", len(ports.v), unit, inputs)

    def _add_output(self, label: str, about: str, unit: str, expr: Expr, held: bool) -> None:
        inputs = sorted(self._inputs(expr))
        self.all.add(Variable(label, "output", about, unit=unit, discrete=held, inputs=inputs))

    def _add_starts(self) -> None:
        system = self._system
        starts = {s.symbol: s.initial / system.scales.get(s.symbol, 1) for s in system.states}
        for symbol in (*starts, *late_signals(system)):
            label = system.names[symbol].replace(SCALED, "")
            about, start = f"The initial value of {label}", UNSET
            if symbol in starts and starts[symbol].is_Number:
                start = float(starts[symbol])
            else:
                about += f". At {UNSET:g} it is worked out from the diagram"
            self.references[symbol] = self.all.add(
                Variable(f"x0.{label}", "parameter", about, start=start, unit=self._unit(label))
            )


def late_signals(system: System) -> list[Symbol]:
    """The held signals that are read before their first tick."""
    return [symbol for symbol, e in system.equations.items() if e.clock and e.clock.offset]
