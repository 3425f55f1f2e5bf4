"""A taped loop's linearisation at a rest, in the form of an extracted loop."""

from __future__ import annotations

import numpy as np

from rgblocks.compiler.algebra import constant
from rgblocks.compiler.assembly import spread_of
from rgblocks.compiler.layered import LayeredLoop
from rgblocks.compiler.loop import Loop, LoopLimit
from rgblocks.compiler.taping import TapedLoop
from rgblocks.modeling.system import System
from rgblocks.sets.disturbance_set import DisturbanceSet
from rgblocks.sets.tube.rests import Tangent


def linearised_loop(system: System, taped: TapedLoop, rest: Tangent) -> Loop:
    tape, ports = taped.tape, system.governor
    assert ports is not None
    count, first_noise = tape.states, tape.states + tape.commands + len(tape.parameters)
    commands, noises = range(count, count + tape.commands), range(first_noise, len(rest.point))
    # The tape's inputs, in the order of the loop's slots.
    order = [*range(tape.read), *commands, *noises, *range(tape.read, count)]
    slot, slopes = {i: at for at, i in enumerate(order, start=1)}, rest.slopes[:, order]
    rows = np.column_stack([rest.values - slopes @ rest.point[order], slopes])
    flow = np.zeros((1 + len(order),) * 2)
    for i in np.flatnonzero(tape.flowing).tolist():
        flow[slot[i]] = rows[i]
    noise, first = DisturbanceSet.none(len(flow)), 1 + tape.read + tape.commands
    for name, bounds in taped.disturbances:
        noise += spread_of(name, bounds).through(np.eye(len(flow))[:, first : first + bounds.width])
        first += bounds.width
    limits = zip(system.constraints, rows[count:], tape.always.tolist(), strict=True)
    return LayeredLoop(
        states=[system.names[symbol] for symbol in taped.symbols[: tape.read]],
        symbols=taped.symbols[: tape.read],
        inputs=[system.names[symbol] for symbol in ports.v],
        disturbances=taped.disturbances,
        period=ports.clock.period,
        factors=[constant(1.0)],
        flow=flow[None],
        samples=[(clock, slot[i], rows[i][None]) for i, clock in taped.sampled.items()],
        updates=[(clock, slot[i], rows[i][None]) for i, clock in taped.updated.items()],
        noise=noise,
        limits=[
            LoopLimit(c.name, row[None, None], {}, c.lower, c.upper, always)
            for c, row, always in limits
        ],
        residuals=[],
        watched=taped.watched,
    ).nominal
