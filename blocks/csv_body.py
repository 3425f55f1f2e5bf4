"""A table's data as columns of text, a batch of rows at a time, so that little is in memory."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

from rgblocks.blocks.csv_layout import Layout
from rgblocks.blocks.csv_text import Batch, Columns, Text, is_comment, trimmed
from rgblocks.blocks.headings import clean
from rgblocks.errors import FileError


class Body:
    def __init__(self, text: Text, layout: Layout) -> None:
        self._text, self.layout, self._width = text, layout, len(layout.headings)

    def columns(self, needed: Sequence[int] = ()) -> Iterator[Columns]:
        """Without blank rows and comments, and without rows that leave all `needed` empty."""
        layout, found = self.layout, False
        batches = self._text.batches(layout.delimiter, layout.first_line, self._width)
        if layout.segments is not None:
            batches = layout.segments(map(_as_rows, batches))
        for batch in batches:
            lines, cells, shift = self._regular(batch) or self._tidied(_as_rows(batch))
            if needed and not any(all(map(str.strip, cells[i])) for i in needed):
                rows = zip(*(cells[i] for i in needed), strict=True)
                filled = [bool("".join(row).strip()) for row in rows]
                lines = list(itertools.compress(lines, filled))
                cells = [list(itertools.compress(own, filled)) for own in cells]
            if lines:
                found = True
                yield Columns(lines, cells, shift)
        if not found:
            raise FileError("it has no rows with a time and a value. Record it again.")

    def _regular(self, batch: Batch | Columns) -> Columns | None:
        """The columns, if no row needs a closer look."""
        if isinstance(batch, Columns):
            cells = list(batch.cells)
        else:
            cells = list(itertools.zip_longest(*batch.rows, fillvalue=""))
        if not any(all(map(str.strip, own)) for own in cells):
            return None
        beyond = "".join(map("".join, cells[self._width :])).strip() and not self.layout.channels
        lead = "".join(cells[0])
        if beyond or "#" in lead or "\x1a" in lead:
            return None
        cells += [[""] * len(batch.lines)] * (self._width - len(cells))
        return Columns(batch.lines, cells[: self._width], batch.shift)

    def _tidied(self, batch: Batch) -> Columns:
        lines, rows, width = [], [], self._width
        for line, row in zip(batch.lines, batch.rows, strict=True):
            if not row or not clean("".join(row)) or ("#" in row[0] and is_comment(trimmed(row))):
                continue
            if (
                len(row) > width
                and (count := len(trimmed(row))) > width
                and not self.layout.channels
            ):
                remedy = "Mend the row"
                if self.layout.delimiter == ",":
                    remedy += "; if its numbers have decimal commas, save the file with semicolons"
                raise FileError(f"line {line} has {count} fields, not {width}. {remedy}.")
            lines.append(line)
            rows.append(row if len(row) == width else [*row, *[""] * width][:width])
        return Columns(lines, list(zip(*rows, strict=True)) if rows else [()] * width, batch.shift)


def _as_rows(batch: Batch | Columns) -> Batch:
    if isinstance(batch, Batch):
        return batch
    return Batch(batch.lines, list(zip(*batch.cells, strict=True)))
