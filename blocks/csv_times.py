"""The times of a text file's rows, in seconds."""

from __future__ import annotations

import array
import decimal
import itertools
from collections.abc import Sequence

import numpy as np

from rgblocks.blocks.csv_layout import Axis, Layout
from rgblocks.blocks.csv_numbers import NumberStyle
from rgblocks.blocks.headings import clean
from rgblocks.blocks.series import Floats, Request, TimeScale
from rgblocks.blocks.timestamps import CellError, Timestamps, is_timestamp

_EXACT = decimal.Context(prec=40)


class TimeColumn:
    """Collects the times, which may be numbers, timestamps or a count of samples."""

    def __init__(self, axis: Axis, layout: Layout, request: Request, style: NumberStyle) -> None:
        self._axis, self._layout, self._request, self._style = axis, layout, request, style
        self._times, self._stamps = array.array("d"), Timestamps()
        self._scale: TimeScale | None = None
        self._origin = decimal.Decimal(0)
        self._is_stamped: bool | None = None

    def add(self, columns: list[Sequence[str]], count: int, shift: float) -> None:
        if self._is_stamped is None:
            self._is_stamped = bool(columns) and is_timestamp(clean(columns[0][0]))
        if self._is_stamped:
            cells = (
                columns[0] if len(columns) == 1 else [*map(" ".join, zip(*columns, strict=True))]
            )
            self._stamps.add(cells)
            return
        if (step := self._axis.step) is None:
            times = self._scaled(*self._style.read(columns[0]))
        else:
            done = len(self._times)
            counts = (
                self._style.read(columns[0])[1] if columns else np.arange(done, done + count, 1.0)
            )
            for row in np.flatnonzero(counts % 1)[:1]:
                raise CellError(
                    int(row),
                    f"{counts[row]:g} is no count of samples. If it is a time, give time=0.",
                )
            times = self._axis.start + step * counts
        self._times.frombytes((times + shift).tobytes())

    def _scaled(self, texts: Sequence[str], values: Floats) -> Floats:
        if self._scale is None:
            layout, column = self._layout, self._axis.column or 0
            heading = layout.headings[column]
            heading = heading._replace(unit=heading.unit or layout.time_unit)
            self._scale = self._request.scale(heading, values, layout.remarks, column)
            self._origin = decimal.Decimal(texts[0])
        if self._scale.epoch:
            # A float would round a Unix time to a quarter of a microsecond.
            spans = map(
                _EXACT.subtract, map(decimal.Decimal, texts), itertools.repeat(self._origin)
            )
            values = np.fromiter(map(float, spans), float, len(texts))
        return self._scale.seconds(values)

    def seconds(self) -> Floats:
        return self._stamps.seconds() if self._is_stamped else np.frombuffer(self._times)
