"""Finding the blocks that a governor answers for, and the period that it inherits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import networkx as nx

from rgblocks.errors import DiagramError, RgblocksError
from rgblocks.modeling.clock import Clock
from rgblocks.modeling.expressions import Command, Expr, Symbol
from rgblocks.modeling.governor import GovernorBlock
from rgblocks.modeling.signals import PortName
from rgblocks.modeling.system import Constraint, Equation, GovernorPorts, System


def governor_ports(
    system: System,
    name: str,
    ports: Mapping[PortName, tuple[Symbol, ...]],
    saturations: Sequence[Constraint],
) -> GovernorPorts:
    """Add the governor's equations and its loop's saturation constraints to `system`."""
    block = system.blocks[name]
    assert isinstance(block, GovernorBlock)
    r, v = ports[PortName(name, "r")], ports[PortName(name, "v")]
    x_hat = ports.get(PortName(name, "x_hat"), ())
    owners = _owners(system) | dict.fromkeys(v, name)
    graph = _influence(system, owners)
    graph.add_node(name)
    driven = nx.descendants(graph, name)
    roots = {owners[s] for c in system.constraints for s in c.expr.free_symbols if s in owners}
    dynamic = {state.block for state in system.states}
    feeding = {owners[symbol] for symbol in (*r, *x_hat)}
    idle = set()
    for source in driven & {limit.saturation for limit in saturations}:
        downstream = {source, *nx.descendants(graph, source)}
        # One that only shapes r or an estimate is outside the loop: any r is allowed.
        if dynamic & downstream:
            roots.add(source)
        elif system.reading.strict and not feeding & downstream:
            idle.add(source)
    needed = roots.union(*(nx.ancestors(graph, root) for root in roots))
    brought_in = {
        block: source
        for source in sorted(idle)
        for block in {source, *nx.ancestors(graph, source)} - needed
    }
    loop = needed | set(brought_in)
    if name not in loop:
        raise DiagramError(
            f"Governor {name!r} has no constraint that its output can affect. Add one with"
            " diagram.constrain(), and wire the governor's v into the loop."
        )
    replaced = system.replaced_blocks
    for limit in saturations:
        # The governor cannot keep a saturation inactive that its output does not reach.
        if limit.saturation in (loop & driven) - replaced:
            system.constraints.append(limit)
    try:
        clock = _clock(system, name, loop - replaced, driven - replaced)
    except DiagramError as error:
        raise naming_saturation(error, brought_in) from None
    for i, symbol in enumerate(v):
        system.equations[symbol] = Equation(Command(i, *r, *x_hat), name, clock)
    return GovernorPorts(
        name, block, r=r, v=v, x_hat=x_hat, clock=clock, loop=frozenset(loop), brought_in=brought_in
    )


def naming_saturation(error: RgblocksError, brought_in: Mapping[str, str]) -> RgblocksError:
    """`error`, with why the block that it names is in the loop, if no constraint reads that."""
    for block, saturation in brought_in.items():
        if repr(block) in str(error):
            return type(error)(
                f"{error} {block!r} is in the loop only because the governor keeps saturation"
                f" {saturation!r} inactive."
            )
    return error


def _owners(system: System) -> dict[Symbol, str]:
    owners = {symbol: equation.block for symbol, equation in system.equations.items()}
    owners.update({state.symbol: state.block for state in system.states})
    return owners


def _influence(system: System, owners: Mapping[Symbol, str]) -> nx.DiGraph:
    """An edge from each block to those that read it, with design models in place."""
    modelled = {surrogate.actual for surrogate in system.surrogates}
    limited = {s for c in system.constraints for s in c.expr.free_symbols if s not in modelled}
    # A design model stands in for outputs only, so a limit on a state needs the real equations.
    replaced = system.replaced_blocks - {owners[s] for s in limited if s in owners}
    reads: list[tuple[str, Expr]] = [(e.block, e.expr) for e in system.equations.values()]
    reads += [(state.block, rule) for state in system.states for rule in state.rules]
    reads += [(delay.block, delay.source) for delay in system.delays]
    reads = [(block, expr) for block, expr in reads if block not in replaced]
    reads += [(surrogate.block, surrogate.model) for surrogate in system.surrogates]
    graph = nx.DiGraph()
    graph.add_nodes_from(owners.values())
    graph.add_edges_from(
        (owners[s], block) for block, expr in reads for s in expr.free_symbols if s in owners
    )
    return graph


def loop_clocks(system: System, loop: set[str] | frozenset[str]) -> dict[str, Clock]:
    """The clock of each sampled block. A source's clock only says when a disturbance changes."""
    fed = {name.rpartition(".")[0] for name in system.input_signals}
    clocks = {
        equation.block: equation.clock
        for equation in system.equations.values()
        if equation.block in fed or equation.block not in system.blocks
    }
    clocks.update({state.block: state.clock for state in system.states})
    return {name: clock for name, clock in clocks.items() if clock and name in loop}


def sampling_clocks(system: System) -> list[Clock]:
    """The clocks whose ticks count as samples. With a governor, those of its loop."""
    governor = system.governor
    if governor is None:
        return system.sample_clocks
    own = loop_clocks(system, governor.loop - system.replaced_blocks)
    promised = {clock for block, clock in own.items() if block not in system.bookkeeping}
    return [clock for clock in system.sample_clocks if clock in promised]


def _clock(system: System, name: str, loop: set[str], driven: set[str]) -> Clock:
    clocks = loop_clocks(system, loop)
    own = system.blocks[name].dt
    if own is not None:
        periods = [clock.period for clock in clocks.values()]
        period = Clock.checked(own, 0.0, repr(name)).aligned_with(periods).period
    elif inherited := clocks or loop_clocks(system, driven):
        period = max(clock.period for clock in inherited.values())
    else:
        raise DiagramError(
            f"Governor {name!r} has no period to inherit. Give it a dt, or put a"
            " blocks.ZeroOrderHold after it."
        )
    for other, clock in clocks.items():
        if not clock.divides(period):
            raise DiagramError(
                f"Block {other!r} is sampled every {float(clock.period):g} s, which does not go a"
                f" whole number of times into the {float(period):g} s of governor {name!r}. Give"
                " the governor a dt that is a multiple of every period in its loop."
            )
    return Clock(period)
