"""Collecting the Python engine's rows."""

from __future__ import annotations

import numpy as np

from rgblocks.simulation.extremes import Peaks
from rgblocks.simulation.outcome import Cause, StoppedError
from rgblocks.simulation.pace import DIVERGED
from rgblocks.simulation.schedule import Schedule

_ROWS_AT_ONCE = 512


class Logbook:
    """Once it is flushed, the first `count` rows of `t` and `table` are the log."""

    def __init__(self, schedule: Schedule, row_count: int) -> None:
        self._watched = slice(len(schedule.logged), len(schedule.logged) + len(schedule.watched))
        self.table, self.t = np.empty((row_count, schedule.row_width)), np.empty(row_count)
        self.count = 0
        self.peaks = Peaks(len(schedule.watched))
        self.sample_peaks = Peaks(len(schedule.watched))
        self._pending: list[tuple[float, bool, bool, tuple[float, ...]]] = []
        self._room = max(8, min(_ROWS_AT_ONCE, 400_000 // max(schedule.row_width, 1)))

    def add(self, t: float, logged: bool, sampled: bool, row: tuple[float, ...]) -> None:
        """Keep a tick's row, unless a signal in it has diverged."""
        signals = row[: self._watched.start]
        tame = sum(map(abs, signals)) <= DIVERGED or all(abs(s) <= DIVERGED for s in signals)
        if not tame:
            raise StoppedError(Cause.DIVERGED)
        self._pending.append((t, logged, sampled, row))
        if len(self._pending) >= self._room:
            self.flush()

    def flush(self) -> None:
        if not self._pending:
            return
        t, logged, sampled, table = map(np.array, zip(*self._pending, strict=True))
        self._pending = []
        kept = slice(self.count, self.count + int(logged.sum()))
        self.t[kept], self.table[kept] = t[logged], table if logged.all() else table[logged]
        self.count = kept.stop
        self.peaks.add_rows(t, table[:, self._watched])
        if sampled.any():
            self.sample_peaks.add_rows(t[sampled], table[sampled, self._watched])
