"""Calling the prover's C, which is the same for every loop and reads a tape as data."""

from __future__ import annotations

import ctypes
import enum
import functools
from ctypes import c_double, c_int, c_void_p
from dataclasses import dataclass
from functools import cached_property
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from rgblocks.building.cache import library
from rgblocks.sets.polynomials import Array
from rgblocks.sets.tube.tape import OPERATION, Sequence, Tape

# As in tube.h. A screen ends at a given time, and a measure also goes on past a violation.
Mode = enum.IntEnum("Mode", "PROVE SCREEN MEASURE", start=0)
Status = enum.IntEnum("Status", "PROVED SCREENED VIOLATED LOST UNFINISHED")


class _Routine(ctypes.Structure):
    _fields_ = [("steps", c_void_p), ("outputs", c_void_p), ("count", c_int), ("results", c_int)]


class _TickStruct(ctypes.Structure):
    _fields_ = [("sample", _Routine), ("update", _Routine), ("duration", c_double)]


class _TapeStruct(ctypes.Structure):
    _fields_ = [
        *((name, c_int) for name in ("states", "commands", "parameters", "disturbances")),
        *((name, c_int) for name in ("limits", "operation_count", "tick_count", "ticking")),
        *((name, c_void_p) for name in ("operations", "ticks")),
        *((name, _Routine) for name in ("fixed", "flow", "rest")),
        *((name, c_void_p) for name in ("bounds", "scales", "always")),
    ]


class _ChartStruct(ctypes.Structure):
    _fields_ = [
        *((name, c_void_p) for name in ("into", "back", "origin")),
        *((name, c_double) for name in ("speed", "left", "rounding")),
        ("lap_periods", c_int),
    ]


class _JobStruct(ctypes.Structure):
    _fields_ = [
        *((name, c_void_p) for name in ("middle", "half", "centre", "shape", "excess")),
        *((name, c_double) for name in ("pace", "until", "time")),
        *((name, c_int) for name in ("mode", "varying", "budget", "work")),
    ]


@functools.cache
def _library() -> ctypes.CDLL:
    sources = [f for f in files(__package__).iterdir() if f.name.endswith((".c", ".h"))]
    return library({f.name: f.read_text(encoding="utf-8") for f in sources}, "prove.c")


@dataclass(frozen=True, eq=False)
class Chart:
    """Coordinates z = into (x - origin) in which the loop contracts, near its rest at `origin`.

    `speed` is the size of the flow's matrix in them, and `settling` its slowest time constant.
    """

    origin: Array
    into: Array
    speed: float
    settling: float

    @cached_property
    def back(self) -> Array:
        return np.asarray(np.linalg.inv(self.into), float)


class Carried(NamedTuple):
    """How a tube ended, when, after how many evaluations, and its section then."""

    status: Status
    time: float
    work: int
    excess: Array
    centre: Array
    shape: Array

    @property
    def passed(self) -> bool:
        return self.status <= Status.SCREENED


class Kernel:
    """Each side's excess comes in units of its one of `scales`."""

    def __init__(self, tape: Tape, scales: Array) -> None:
        self.tape, self.scales, self._period = tape, scales, tape.period
        self._pinned: list[object] = []
        self._charts: dict[Chart, _ChartStruct] = {}
        ticks = (_TickStruct * len(tape.ticks))(
            *(
                _TickStruct(self._routine(t.sample), self._routine(t.update), t.duration)
                for t in tape.ticks
            )
        )
        self._pinned.append(ticks)
        self._struct = _TapeStruct(
            states=tape.states,
            commands=tape.commands,
            parameters=tape.parameter_count,
            disturbances=len(tape.lower) - tape.parameter_count,
            limits=len(tape.limits),
            operation_count=len(tape.operations),
            tick_count=len(tape.ticks),
            ticking=tape.jumps or not tape.always.all(),
            operations=self._pin(tape.operations, OPERATION),
            ticks=ctypes.addressof(ticks),
            fixed=self._routine(tape.fixed),
            flow=self._routine(tape.flow),
            rest=self._routine(tape.rest),
            bounds=self._pin(tape.bounds, float),
            scales=self._pin(scales, float),
            always=self._pin(tape.always, np.intc),
        )

    def __reduce__(self) -> tuple[type[Kernel], tuple[Tape, Array]]:
        return Kernel, (self.tape, self.scales)

    def _pin(self, values: ArrayLike, kind: DTypeLike) -> int:
        self._pinned.append(array := np.array(values, kind, order="C"))
        return array.ctypes.data

    def _routine(self, routine: Sequence) -> _Routine:
        steps, outputs = (self._pin(part, np.intc) for part in (routine.steps, routine.outputs))
        return _Routine(steps, outputs, len(routine.steps), len(routine.outputs))

    def _chart(self, chart: Chart) -> _ChartStruct:
        if chart not in self._charts:
            count = self.tape.states
            assert (chart.into.shape, chart.origin.shape) == ((count, count), (count,))
            periods = int(np.clip(round(0.35 * chart.settling / self._period), 1, 1e9))
            decay = np.exp(-periods * self._period / chart.settling)
            self._charts[chart] = _ChartStruct(
                *(self._pin(part, float) for part in (chart.into, chart.back, chart.origin)),
                speed=chart.speed,
                left=decay / (1 - decay),
                rounding=1e-14 + 4e-16 * np.linalg.norm(np.abs(chart.into) @ np.abs(chart.origin)),
                lap_periods=periods,
            )
        return self._charts[chart]

    def enclose(self, middle: Array, half: Array) -> Array:
        """For `rest` on a box, rows of a value, its change along each input, and a remainder."""
        tape = self.tape
        both = np.array([middle, half], float)
        assert both.shape == (2, tape.states + tape.commands + len(tape.lower))
        rows = np.empty((len(tape.rest.outputs), both.shape[1] + 2))
        pointers = (c_void_p(array.ctypes.data) for array in (*both, rows))
        if not _library().rg_enclose(ctypes.byref(self._struct), *pointers):
            raise MemoryError
        return rows

    def carry(
        self,
        chart: Chart,
        start: Array,
        *,
        command: Array,
        cell: Array,
        mode: Mode,
        pace: float,
        budget: int,
        until: float = 0.0,
        shape: Array | None = None,
    ) -> Carried:
        """Carry a tube under `command`, for the `cell`: the middle and half of a box of inputs.

        `start` is z in rows: its centre, then if known its change along each parameter of the cell.
        """
        tape = self.tape
        count, width, varying = tape.states, tape.commands, cell[1, : tape.parameter_count].any()
        terms = (tape.parameter_count + 1) * (tape.parameter_count + 2) // 2 if varying else 1
        inputs = width + len(tape.lower)
        edges = [0, inputs, 2 * inputs, 2 * inputs + terms * count]
        edges.append(edges[-1] + count * count)
        data = np.zeros(edges[-1] + len(tape.bounds))
        data[:width], data[width:inputs], data[inputs + width : 2 * inputs] = command, *cell
        centre = data[edges[2] : edges[3]].reshape(terms, count)
        section = data[edges[3] : edges[4]].reshape(count, count)
        centre[: len(start)] = start[:terms]
        if shape is not None:
            section[:] = shape
        address = data.ctypes.data
        job = _JobStruct(
            *(address + 8 * edge for edge in edges), pace, until, 0.0, mode, int(varying), budget
        )
        status = _library().rg_prove(
            ctypes.byref(self._struct), ctypes.byref(self._chart(chart)), ctypes.byref(job)
        )
        return Carried(Status(status), job.time, job.work, data[edges[4] :], centre, section)
