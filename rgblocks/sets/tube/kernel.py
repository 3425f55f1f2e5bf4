"""Calling the prover's C, which is the same for every loop and reads a tape as data."""

from __future__ import annotations

import ctypes
import enum
import functools
from ctypes import c_void_p
from dataclasses import dataclass
from functools import cached_property
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from rgblocks.building.cache import library
from rgblocks.building.structs import Field, Header, Pinned, Struct
from rgblocks.sets.polynomials import Array
from rgblocks.sets.tube.tape import Sequence, Tape, TapeTick

# As in tube.h. A screen ends at a given time, and a measure also goes on past a violation.
Mode = enum.IntEnum("Mode", "PROVE SCREEN MEASURE", start=0)
Status = enum.IntEnum("Status", "PROVED SCREENED VIOLATED LOST UNFINISHED")


@functools.cache
def prover_files() -> dict[str, str]:
    sources = [f for f in files(__package__).iterdir() if f.name.endswith((".c", ".h"))]
    return {f.name: f.read_text(encoding="utf-8") for f in sources}


@functools.cache
def _header() -> Header:
    return Header(prover_files()["tube.h"])


@functools.cache
def _library() -> ctypes.CDLL:
    return library(prover_files(), "prove.c")


def tape_struct(tape: Tape, scales: Array) -> Struct:
    def routine(sequence: Sequence) -> Struct:
        steps, outputs = np.array(sequence.steps, int), np.array(sequence.outputs, int)
        counts = {"count": len(steps), "output_count": len(outputs)}
        return Struct("routine", {"steps": steps, "outputs": outputs, **counts})

    def operation(kind: int, arguments: Array, numbers: Array) -> Struct:
        values = [int(kind), *arguments.tolist(), *numbers.tolist()]
        return Struct("operation", dict(zip(("kind", *"abcpqr"), values, strict=True)))

    def tick(t: TapeTick) -> Struct:
        routines = {"sample": routine(t.sample), "update": routine(t.update)}
        return Struct("tick", {**routines, "duration": float(t.duration)})

    fields: dict[str, Field] = {
        "states": tape.states,
        "commands": tape.commands,
        "parameters": tape.parameter_count,
        "disturbances": len(tape.lower) - tape.parameter_count,
        "limits": len(tape.limits),
        "operation_count": len(tape.operations),
        "tick_count": len(tape.ticks),
        "ticking": int(tape.jumps or not tape.always.all()),
        "operations": [operation(*each) for each in tape.operations],
        "ticks": [tick(each) for each in tape.ticks],
        **{name: routine(getattr(tape, name)) for name in ("fixed", "flow", "rest")},
        "bounds": tape.bounds,
        "scales": scales,
        "always": tape.always,
    }
    return Struct("tape", fields)


def chart_struct(chart: Chart, tape: Tape) -> Struct:
    assert (chart.into.shape, chart.origin.shape) == ((tape.states,) * 2, (tape.states,))
    periods = int(np.clip(round(0.35 * chart.settling / tape.period), 1, 1e9))
    decay = np.exp(-periods * tape.period / chart.settling)
    fields: dict[str, Field] = {
        "into": chart.into,
        "back": chart.back,
        "origin": chart.origin,
        "speed": float(chart.speed),
        "left": float(decay / (1 - decay)),
        "rounding": float(
            1e-14 + 4e-16 * np.linalg.norm(np.abs(chart.into) @ np.abs(chart.origin))
        ),
        "lap_periods": periods,
    }
    return Struct("chart", fields)


def memory_size(tape: Tape) -> int:
    """The numbers that rg_prove() or rg_enclose() may use."""
    count, affine = tape.states, 1 + tape.parameter_count
    inputs, terms = count + tape.commands + len(tape.lower), affine * (affine + 1) // 2
    values = inputs + len(tape.operations) + 1
    width = terms + affine * (1 + count + len(tape.lower) - tape.parameter_count) + 1
    proving = (values + count) * width + count * (11 * count + 6 * terms + 2) + 4 * len(tape.bounds)
    return max(proving, values * (inputs + 2))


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
        self.tape, self.scales, self._memory = tape, scales, memory_size(tape)
        self._pinned = Pinned(_header())
        self._charts: dict[Chart, ctypes.Structure] = {}
        self._struct = self._pinned.struct(tape_struct(tape, scales))

    def __reduce__(self) -> tuple[type[Kernel], tuple[Tape, Array]]:
        return Kernel, (self.tape, self.scales)

    def _chart(self, chart: Chart) -> ctypes.Structure:
        if chart not in self._charts:
            self._charts[chart] = self._pinned.struct(chart_struct(chart, self.tape))
        return self._charts[chart]

    def enclose(self, middle: Array, half: Array) -> Array:
        """For `rest` on a box, rows of a value, its change along each input, and a remainder."""
        tape = self.tape
        both = np.array([middle, half], float)
        assert both.shape == (2, tape.states + tape.commands + len(tape.lower))
        rows = np.empty((len(tape.rest.outputs), both.shape[1] + 2))
        memory = np.empty(self._memory)
        pointers = (c_void_p(array.ctypes.data) for array in (*both, rows, memory))
        _library().rg_enclose(ctypes.byref(self._struct), *pointers)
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
        job = _header().types["job"](
            *(address + 8 * edge for edge in edges), pace, until, 0.0, mode, int(varying), budget
        )
        structs = map(ctypes.byref, (self._struct, self._chart(chart), job))
        status = _library().rg_prove(*structs, (ctypes.c_double * self._memory)())
        return Carried(Status(status), job.time, job.work, data[edges[4] :], centre, section)
