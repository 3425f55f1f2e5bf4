"""What a native run asks of Python: untraced code, governors, draws, ticks and memory."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable, Generator, Sequence
from typing import Any

import numpy as np

from rgblocks.governors import Governor
from rgblocks.simulation.dense import Array
from rgblocks.simulation.governing import decision
from rgblocks.simulation.launch import Launch
from rgblocks.simulation.native.structs import c_enums, c_types
from rgblocks.simulation.python_emitter import untraced_result
from rgblocks.simulation.steppers import is_stiff

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int)


class StiffError(Exception):
    """The plant needs a stiff solver."""


def read(address: int, count: int) -> list[float]:
    return (ctypes.c_double * count).from_address(address)[:] if count else []


def write(address: int, values: Sequence[float], count: int) -> None:
    (ctypes.c_double * count).from_address(address)[:] = [*values]


class Host:
    """Serves one rg_run. Whatever is raised while it does stops the run, and is kept as `error`."""

    def __init__(self, run: Any, launch: Launch) -> None:
        self._run, self._launch = run, launch
        self._governor: Governor | None = None
        self.error: BaseException | None = None
        self._ticks = launch.timing.ticks()
        self._columns: list[list[float]] = []
        self._pieces = np.empty(0)
        self._tables: dict[tuple[int, str], Array] = {}
        self._sources = (c_types()["rg_disturbance"] * len(launch.sources))()
        for i in range(len(launch.sources)):
            self._describe_source(i)
        run.disturbances, run.disturbance_count = (
            ctypes.addressof(self._sources),
            len(self._sources),
        )
        if launch.before:
            self._grow()

    def serving(self, work: Callable[[], object]) -> None:
        """Answer the run while `work` advances it."""
        requests = self._requests()
        next(requests)
        callback = _CALLBACK(requests.send)
        self._run.host = ctypes.c_void_p.from_buffer(callback).value
        try:
            with np.errstate(all="ignore"):
                work()
        finally:
            self._run.host = None
            requests.close()

    def _requests(self) -> Generator[int, int, None]:
        # C resumes this inside its `try`. A plain function could meet Ctrl-C on entry, outside
        # of any handler, and ctypes would drop it.
        try:
            while True:
                _HANDLERS[(yield 1)](self)
        except GeneratorExit:
            raise
        except BaseException as error:
            self.error = error
        while True:
            yield 0

    def _poll(self) -> None:
        """Python handles any pending signal on the way here."""

    def _call(self) -> None:
        run = self._run
        arguments = read(run.arguments, run.argument_count)
        run.answer = untraced_result(self._launch.calls, run.subject, run.element, *arguments)

    def _govern(self) -> None:
        run, binding = self._run, self._launch.binding
        assert binding is not None
        governor = self._governor = self._governor or binding.governor()
        state, r = read(run.observed, len(binding.symbols)), read(run.arguments, run.argument_count)
        found = decision(governor, run.t, state, r, binding.plan)
        write(run.decision, found, 2 * len(r) + 1 + run.governing.plan_size)
        run.limited = bool(governor.limited)

    def _describe_source(self, index: int) -> None:
        schedule, draws, source = (
            self._launch.schedule,
            self._launch.sources[index],
            self._sources[index],
        )
        source.clock = len(schedule.clocks) + index
        source.slot, source.width = (
            schedule.d_index[draws.noise.symbols[0]],
            draws.noise.bounds.width,
        )
        if draws.attack is not None:
            source.count = len(draws.attack.rows)
            for name, table in vars(draws.attack).items():
                self._point(index, name, table)

    def _point(self, index: int, name: str, table: Array) -> None:
        kept = self._tables[index, name] = np.ascontiguousarray(table, dtype=float)
        setattr(self._sources[index], name, kept.ctypes.data)

    def _draw(self) -> None:
        index = self._run.subject
        rows = self._launch.sources[index].rows_from(self._run.t)
        self._point(index, "rows", rows)
        self._sources[index].count, self._sources[index].next = len(rows), 0

    def _tick(self) -> None:
        count = len(self._launch.timing.periods)
        self._run.next_tick, on = next(self._ticks, (math.inf, [False] * count))
        write(self._run.on, on, count)

    def _grow(self) -> None:
        run, old = self._run, self._pieces
        capacity = max(2 * run.piece_capacity, 256)
        self._pieces = np.zeros(capacity * (2 + 9 * len(self._launch.before)))
        self._pieces[: len(old)] = old
        run.pieces, run.piece_capacity = self._pieces.ctypes.data, capacity

    def _column(self) -> None:
        states = len(self._launch.x)
        self._columns.append(read(self._run.found, states))
        if len(self._columns) == states:
            jacobian, self._columns = np.array(self._columns).T, []
            if is_stiff(jacobian, self._run.h):
                raise StiffError


_HANDLERS = {
    c_enums()["RG_POLL"]: Host._poll,
    c_enums()["RG_CALL"]: Host._call,
    c_enums()["RG_GOVERN"]: Host._govern,
    c_enums()["RG_DRAW"]: Host._draw,
    c_enums()["RG_TICK"]: Host._tick,
    c_enums()["RG_GROW"]: Host._grow,
    c_enums()["RG_COLUMN"]: Host._column,
}
