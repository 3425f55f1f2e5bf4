"""Tracing every block of a diagram into one flat system."""

from __future__ import annotations

import dataclasses
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any, cast

import numpy as np

from rgblocks.errors import DiagramError, unknown_name
from rgblocks.modeling.block import Block, DesignModel, attributes_of, defines, port_widths
from rgblocks.modeling.clock import Clock, duration
from rgblocks.modeling.constraint_names import with_distinct_names
from rgblocks.modeling.declarations import check_declarations
from rgblocks.modeling.delay_lines import DelayLines, held_delays
from rgblocks.modeling.diagram import BlockGraph, Boundary, StatedConstraint
from rgblocks.modeling.expressions import (
    Clip,
    Expr,
    Jump,
    NonNegative,
    Parameter,
    Positive,
    Symbol,
    ordered_parameters,
    without_saturations,
)
from rgblocks.modeling.governed_loop import governor_ports
from rgblocks.modeling.governor import GovernorBlock
from rgblocks.modeling.methods import Group, Method
from rgblocks.modeling.netlist import Netlist, build_netlist
from rgblocks.modeling.ordering import in_dependency_order
from rgblocks.modeling.scaling import with_scaled_states
from rgblocks.modeling.signals import PortName, compute, ports_in, term_text
from rgblocks.modeling.system import (
    HELD,
    Constraint,
    Delay,
    DisturbanceInput,
    Equation,
    Reading,
    State,
    StopCondition,
    Surrogate,
    System,
)
from rgblocks.modeling.tracer import Tracer
from rgblocks.modeling.tracing import UntraceableError, elements, expression_of, traced
from rgblocks.modeling.uncertain import UNNAMED, as_array, extreme, finite_number, parameters_in

Symbols = tuple[Symbol, ...]


def flatten(
    diagram: BlockGraph,
    *,
    design_models: bool = False,
    earlier: System | None = None,
    reading: Reading | None = None,
) -> System:
    """The diagram's equations. Design models run beside their blocks if it has a governor.

    A block that is also in an `earlier` system keeps its symbols and its equations from there.
    """
    netlist = build_netlist(diagram)
    tracer = earlier.tracer.copy() if earlier else Tracer()
    reading = reading or (earlier.reading if earlier else Reading())

    def flattened(lines: Mapping[str, DelayLines]) -> System:
        system = System(diagram.name, netlist.blocks, tracer=tracer, reading=reading)
        return _Flattener(netlist, system, design_models, lines).system

    # Which delayed signals are held is only known once every block has been traced.
    system = flattened({})
    modelled = design_models or system.governor is not None
    exact = held_delays(system) if reading.delay_lines and modelled else {}
    system = flattened(exact) if exact else system
    return with_scaled_states(system) if reading.scaled else system


def port_label(name: str, block: Block, port: str) -> str:
    """A signal's name. A subsystem's ports are named as they are seen from outside."""
    return name if isinstance(block, Boundary) else f"{name}.{port}"


class _Flattener:
    def __init__(
        self, netlist: Netlist, system: System, design_models: bool, lines: Mapping[str, DelayLines]
    ) -> None:
        self.netlist, self.system, self.lines = netlist, system, lines
        self.ports: dict[PortName, Symbols] = {}
        self.saturations: list[Constraint] = []
        self.periods: list[Fraction] = []
        self._clips: dict[str, int] = defaultdict(int)
        governors = [n for n, b in netlist.blocks.items() if isinstance(b, GovernorBlock)]
        if len(governors) > 1:
            raise DiagramError(
                f"The diagram has the governors {', '.join(governors)}, but can hold only one."
                " Join the references with blocks.Mux and govern the vector."
            )
        self._name_ports()
        for name, block in netlist.blocks.items():
            if name not in governors:
                self._add_leaf(name, block, bool(governors) or design_models)
        for name, limit in netlist.limits.items():
            self._add_limit(name, limit)
        if governors:
            system.governor = governor_ports(system, governors[0], self.ports, self.saturations)
        system.constraints = with_distinct_names(system.constraints)
        system.as_wired = system.equations
        system.equations = in_dependency_order(system.equations, system.names)

    def _new(self, key: tuple[str, ...], label: str, width: int) -> Symbols:
        """The symbols of the thing `key`. Their `label` is only for display."""
        symbols = self.system.tracer.symbols(key, width, len(self.system.names))
        self._label(symbols, label)
        return symbols

    def _label(self, symbols: Symbols, label: str) -> None:
        for i, symbol in enumerate(symbols):
            self.system.names[symbol] = label if len(symbols) == 1 else f"{label}[{i}]"

    def _name_ports(self) -> None:
        system = self.system
        for name, block in self.netlist.blocks.items():
            for port in port_widths(block.outputs):
                label, key = port_label(name, block, port), PortName(name, port)
                symbols = self._new(("output", name, port), label, self.netlist.widths[key])
                system.signals[label] = self.ports[key] = symbols
            system.units.update({f"{name}.{key}": unit for key, unit in block.units.items()})
        for key, sources in self.netlist.sources.items():
            self.ports[key] = tuple(self.ports[source][element] for source, element in sources)
            if not isinstance(self.netlist.blocks[key.block], Boundary):
                system.input_signals[str(key)] = self.ports[key]

    def _add_leaf(self, name: str, block: Block, design_models: bool) -> None:
        inputs = {port: self.ports[PortName(name, port)] for port in port_widths(block.inputs)}
        outputs = {port: self.ports[PortName(name, port)] for port in port_widths(block.outputs)}
        self._add_block(name, block, inputs, outputs)
        if block.stop_when:
            self._add_stops(name, block)
        design = self.system.tracer.design_model(name, block) if design_models else None
        if design is None or name in self.lines:
            return
        owner = f"The design model of {name!r}"
        if not isinstance(design, DesignModel) or not isinstance(design.block, Block):
            raise DiagramError(f"{owner} is {design!r}. Return rg.DesignModel(block, error).")
        check_declarations(f"{name}.model", design.block)
        for port in port_widths(design.block.inputs).keys() - inputs.keys():
            raise unknown_name(f"{owner} reads {port!r}, but the block", "input", port, inputs)
        error = finite_number(extreme(design.error, max, f"{owner}: error"), f"{owner}: error")
        if error < 0:
            raise DiagramError(f"{owner}: error is {design.error!r}. Give a bound of 0 or more.")
        shadow = f"{name}.model"
        modelled = {
            port: self._new(("output", shadow, port), f"{shadow}.{port}", len(outputs[port]))
            for port in outputs
        }
        used = {port: inputs[port] for port in port_widths(design.block.inputs)}
        self._add_block(shadow, design.block, used, modelled)
        for port, symbols in outputs.items():
            for actual, model in zip(symbols, modelled[port], strict=True):
                self.system.surrogates.append(Surrogate(actual, model, error, name))

    def _add_stops(self, name: str, block: Block) -> None:
        own = {port.port: group for port, group in self.ports.items() if port.block == name}
        for port, reason in block.stop_when.items():
            if port not in own:
                raise unknown_name(f"stop_when: block {name!r}", "port or state", port, own)
            self.system.stops += [StopCondition(symbol, name, reason) for symbol in own[port]]

    def _add_block(
        self, name: str, block: Block, inputs: Mapping[str, Symbols], outputs: Mapping[str, Symbols]
    ) -> None:
        system = self.system
        clock = self._clock_of(name, block)
        # An unnamed parameter is named after the argument that it was given as.
        for attribute, value in (*block.arguments.items(), *attributes_of(block).items()):
            self._add_parameters(parameters_in(value), name, attribute)
        declared = {**port_widths(block.inputs), **port_widths(block.outputs)}
        wired = {**inputs, **outputs}
        shared = next((len(wired[p]) for p, width in declared.items() if width is None), None)
        initial, x = self._add_state_symbols(name, block, shared)
        u = {p: Group(s, not isinstance(block.inputs, Mapping)) for p, s in inputs.items()}
        u.update(self._add_hidden_inputs(name, block, u, clock))

        def results(method: str, widths: Mapping[str, int]) -> dict[str, list[Expr]]:
            if method != "output" and not defines(block, method):
                return {}
            known = len(system.untraced)
            found = system.tracer.results(
                Method(name, block, method, x, u, widths), system.untraced
            )
            for untraced in system.untraced[known:]:
                self._add_parameters(untraced.parameters, name)
            return found

        sizes = {state: len(group.symbols) for state, group in x.items()}
        rates, updates, latches = (results(m, sizes) for m in ("derivative", "update", "latch"))
        values = results("output", {port: len(symbols) for port, symbols in outputs.items()})
        for port in outputs.keys() - values.keys():
            raise DiagramError(f"Block {name!r}: output() gives no {port!r}. Return it too.")
        for state in x.keys() - {*rates, *updates, *latches}:
            raise DiagramError(
                f"State {name}.{state} has no equation. Return it from derivative() or update()."
            )
        if updates and clock is None:
            raise DiagramError(f"Block {name!r} has an update() but no clock. Give it a dt.")
        if rates and clock is not None and not updates:
            raise DiagramError(f"Block {name!r} has a dt, but only a derivative(). Remove the dt.")
        held = None if rates else clock
        clips: dict[Expr, Symbol] = {}

        def finished(found: Mapping[str, list[Expr]], key: str, i: int) -> Expr | None:
            if key not in found:
                return None
            self._add_parameters(found[key][i].atoms(Parameter), name)
            return self._expose_clips(found[key][i], name, held, clips)

        for port, symbols in outputs.items():
            for i, symbol in enumerate(symbols):
                system.equations[symbol] = Equation(
                    cast(Expr, finished(values, port, i)), name, held
                )
        for state, group in x.items():
            for i, symbol in enumerate(group.symbols):
                rate, update, latch = (finished(f, state, i) for f in (rates, updates, latches))
                sampled = held is not None and update is not None
                start = initial[state][i]
                system.states.append(
                    State(
                        symbol,
                        name,
                        start,
                        derivative=rate,
                        update=update,
                        latch=latch,
                        clock=clock,
                        sampled=sampled,
                    )
                )
            if group.symbols and state not in outputs:
                self._publish_state(PortName(name, state), group.symbols, held)
            elif group.symbols and held is not None and held.offset:
                # Such an output is a state of the loop too, and users set states by name.
                self._label(outputs[state], f"{name}.{state}{HELD}")

    def _clock_of(self, name: str, block: Block) -> Clock | None:
        if block.dt is None:
            return None
        clock = Clock.checked(block.dt, block.offset, repr(name)).aligned_with(self.periods)
        if clock.period not in self.periods:
            self.periods.append(clock.period)
        return clock

    def _publish_state(self, state: PortName, symbols: Symbols, held: Clock | None) -> None:
        if held is not None:
            # A sampled state moves on right after its tick; the value in force is a held copy.
            copies = self._new(("held", state.block, state.port), f"{state}{HELD}", len(symbols))
            for copy, symbol in zip(copies, symbols, strict=True):
                self.system.equations[copy] = Equation(symbol, state.block, held)
            symbols = copies
        self.system.signals[str(state)] = self.ports[state] = symbols

    def _add_state_symbols(
        self, name: str, block: Block, shared: int | None
    ) -> tuple[dict[str, list[Expr]], dict[str, Group]]:
        initial, groups = {}, {}
        for state, value in block.states.items():
            label = f"{name}.{state}"
            start = as_array(value, f"The initial value of {label}")
            self._add_parameters(parameters_in(start), name, state)
            repeats = shared if start.ndim == 0 and shared else 1
            initial[state] = [expression_of(item) for item in elements(start)] * repeats
            symbols = self._new(("state", name, state), label, len(initial[state]))
            groups[state] = Group(symbols, start.ndim == 0 and shared is None)
            if symbols:
                self.system.state_groups[label] = symbols
        return initial, groups

    def _add_hidden_inputs(
        self, name: str, block: Block, inputs: Mapping[str, Group], clock: Clock | None
    ) -> dict[str, Group]:
        hidden = {}
        for key, bounds in block.disturbances.items():
            label = name if len(block.disturbances) == 1 else f"{name}.{key}"
            drawn = self._new(("disturbance", name, key), label, bounds.width)
            hidden[key] = Group(drawn, bounds.width == 1)
            self.system.noises.append(
                DisturbanceInput(label, name, hidden[key].symbols, bounds, clock)
            )
        for key, (port, seconds, before) in block.delays.items():
            if port not in inputs:
                raise unknown_name(f"Block {name!r}", "input", port, inputs)
            source = inputs[port]
            delayed = self._new(("delay", name, key), f"{name}.{key}", len(source.symbols))
            hidden[key] = Group(delayed, source.scalar)
            lag = float(duration(seconds, f"Block {name!r}: the delay"))
            what = f"Block {name!r}: the value of {key!r} before t = 0"
            given = as_array(before, what, 1)
            if len(given) not in (1, len(source.symbols)):
                raise DiagramError(f"{what} has {len(given)} values. Give {len(source.symbols)}.")
            starts = np.broadcast_to(given, len(source.symbols))
            delays = [
                Delay(symbol, name, origin, lag, expression_of(start))
                for symbol, origin, start in zip(delayed, source.symbols, starts, strict=True)
            ]
            if name in self.lines:
                self._add_delay_line(f"{name}.model", key, delays)
            else:
                self.system.delays += delays
        return hidden

    def _add_delay_line(self, name: str, key: str, delays: list[Delay]) -> None:
        """Shift registers in place of `delays`, whose sources change only on a clock."""
        system, lines = self.system, self.lines[delays[0].block]
        lengths = [lines[delay.symbol].length for delay in delays]
        label = f"{name}.{key}"
        cells = system.state_groups[label] = self._new(("state", name, key), label, sum(lengths))
        system.bookkeeping.add(name)
        remaining = iter(cells)
        for delay, length in zip(delays, lengths, strict=True):
            line, own = lines[delay.symbol], [next(remaining) for _ in range(length)]
            for cell, previous in zip(own, [delay.source, *own], strict=False):
                system.states.append(
                    State(
                        cell, name, delay.before, update=previous, clock=line.shifts, sampled=True
                    )
                )
            system.equations[delay.symbol] = Equation(own[-1], name, line.emits)
        self._publish_state(PortName(name, key), cells, lines[delays[0].symbol].shifts)

    def _expose_clips(
        self, expr: Expr, name: str, clock: Clock | None, clips: dict[Expr, Symbol]
    ) -> Expr:
        """Give what enters each saturation a symbol, so that a governor can keep it inside."""

        def watch(value: Expr, lower: float, upper: float) -> Symbol:
            count = sum(found.saturation == name for found in self.saturations)
            label = name if count == 0 else f"{name}#{count + 1}"
            self._clips[name] += 1
            (symbol,) = self._new(
                ("clip", name, str(self._clips[name])), f"{label} (before its limit)", 1
            )
            self.system.equations[symbol] = Equation(value, name, clock)
            if math.isfinite(lower) or math.isfinite(upper):
                text = f"what enters the limit in {name}"
                self.saturations.append(Constraint(label, symbol, lower, upper, "", text, name))
            return symbol

        def expose(value: Expr, lower: Expr, upper: Expr) -> Expr:
            key = Clip(value, lower, upper)
            if key not in clips:
                fixed = [float(b) if b.is_number else math.nan for b in (lower, upper)]
                low, high = np.where(np.isnan(fixed), [-math.inf, math.inf], fixed)
                clips[key] = watch(value, float(low), float(high))
                if not lower.is_number:
                    watch(value - lower, 0.0, math.inf)
                if not upper.is_number:
                    watch(value - upper, -math.inf, 0.0)
            return Clip(clips[key], lower, upper)

        if not expr.has(Clip):
            return expr
        exposed = expr.replace(Clip, expose)
        # A comparison of a value with its own clip must see exactly 0 inside the limits.
        excesses: dict[Expr, Expr] = {}
        for key, symbol in clips.items() if exposed.has(Jump) else ():
            limited = Clip(symbol, *key.args[1:])
            for a, b in ((key.args[0], limited), (limited, key.args[0])):
                exact = symbol - limited if b is limited else limited - symbol
                excesses.update({kind(a - b): kind(exact) for kind in (Positive, NonNegative)})
        return exposed.xreplace(excesses)

    def _add_parameters(
        self, found: Iterable[Parameter], user: str, role: str = "parameter"
    ) -> None:
        known, fallback = self.system.parameters, f"{user}.{role}"
        for parameter in ordered_parameters(*found):
            users = self.system.users.setdefault(parameter, [])
            if user.removesuffix(".model") not in users and user not in users:
                users.append(user)
            if parameter in self.system.names:
                continue
            name = parameter.name
            if name.startswith(UNNAMED):
                names = (f"{fallback}{i or ''}" for i in range(len(known) + 1))
                name = next(name for name in names if name not in known)
            if name in known:
                raise DiagramError(
                    f"Two uncertain parameters with different ranges are named {name!r}."
                    " Rename one, or use the same Uncertain in both places."
                )
            known[name] = parameter
            self.system.names[parameter] = name

    def _add_limit(self, name: str, limit: StatedConstraint) -> None:
        text = term_text(limit.term)
        try:
            value: Any = compute(limit.term, lambda port: traced(self.ports[port]))
            parts = [without_saturations(expression_of(item)) for item in elements(value)]
            lower, upper = (np.broadcast_to(b, len(parts)) for b in (limit.lower, limit.upper))
        except UntraceableError as error:
            raise DiagramError(
                f"Constraint {name!r} on {text} cannot be traced: {error}. Compute it in a block,"
                " and limit that block's output."
            ) from None
        except (IndexError, ValueError) as error:
            widths = ", ".join(f"{p} has width {len(self.ports[p])}" for p in ports_in(limit.term))
            raise DiagramError(
                f"Constraint {name!r} on {text} does not fit its signals or its {len(limit.lower)}"
                f" limit(s): {error}. Here {widths}."
            ) from None
        unit = limit.unit or self.system.units.get(text.partition("[")[0], "")
        for i, part in enumerate(parts):
            self._add_parameters(part.atoms(Parameter), name)
            whole = Constraint(name, part, float(lower[i]), float(upper[i]), unit, text)
            if len(parts) > 1:
                whole = dataclasses.replace(
                    whole, name=f"{name}[{i}]", text=f"({text})[{i}]", element=True
                )
            if math.isfinite(whole.lower) or math.isfinite(whole.upper):
                self.system.constraints.append(whole)
