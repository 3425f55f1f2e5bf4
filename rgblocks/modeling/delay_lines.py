"""Finding the delays of held signals. Each is exactly a shift register, and needs no model."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

from rgblocks.modeling.clock import Clock, aligned, rational
from rgblocks.modeling.expressions import Parameter, Symbol
from rgblocks.modeling.system import Delay, System

# Every cell is a state of the loop. A longer delay keeps its design model.
MAX_CELLS = 64
MAX_SHIFTS_PER_PERIOD = 100


@dataclass(frozen=True)
class DelayLine:
    """`length` cells move on at each tick of `shifts`. The last is read at those of `emits`."""

    length: int
    shifts: Clock
    emits: Clock


DelayLines: TypeAlias = dict[Symbol, DelayLine]


def held_delays(system: System) -> dict[str, DelayLines]:
    """The lines of each block whose only memory is delays of held signals, by delayed symbol."""
    governor = system.governor
    excluded = {state.block for state in system.states} & system.replaced_blocks
    excluded |= {untraced.method.block_name for untraced in system.untraced}
    waiting: dict[str, list[Delay]] = defaultdict(list)
    for delay in system.delays:
        if delay.block not in excluded and (governor is None or delay.block in governor.loop):
            waiting[delay.block].append(delay)
    found: dict[str, DelayLines] = {}
    known: DelayLines = {}
    # What comes out of one line is held too, and may feed another.
    for _ in range(len(waiting)):
        for block in sorted(waiting.keys() - found.keys()):
            lines = {d.symbol: line for d in waiting[block] if (line := _line(system, d, known))}
            if len(lines) == len(waiting[block]):
                found[block] = lines
                known.update(lines)
    return found


def _line(system: System, delay: Delay, known: DelayLines) -> DelayLine | None:
    clocks = _changes(system, delay.source, known)
    if clocks is None:
        return None
    period = system.governor.clock.period if system.governor else None
    times = [time for clock in clocks for time in (clock.period, clock.offset)]
    if period is not None:
        times.append(period)
    if not times:
        return None
    # The source starts at t = 0 and then changes only at multiples of this.
    common = math.lcm(*(time.denominator for time in times))
    step = Fraction(math.gcd(*(int(time * common) for time in times)), common)
    lag = aligned(rational(delay.seconds), [step])
    length = math.ceil(lag / step)
    if length > MAX_CELLS or max(times) > MAX_SHIFTS_PER_PERIOD * step:
        return None
    return DelayLine(length, Clock(step), Clock(step, lag % step))


def _changes(system: System, signal: Symbol, known: DelayLines) -> set[Clock] | None:
    """The clocks at whose ticks a signal can change; None if it can change between them."""
    clocks = set()
    for symbol in system.needed_by([signal]):
        if symbol in known:
            clocks.add(known[symbol].emits)
        elif symbol in system.equations:
            if (clock := system.equations[symbol].clock) is not None:
                clocks.add(clock)
        elif not isinstance(symbol, Parameter):
            return None
    return clocks
