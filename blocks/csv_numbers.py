"""Cells as numbers, with either decimal mark and with thousands separators."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from rgblocks.blocks.headings import clean
from rgblocks.blocks.timestamps import WRITE_ISO, CellError, is_timestamp
from rgblocks.errors import FileError

_NUMERIC = re.compile(r"[+-]?[.,]?\d[\d.,' ]*([eE][+-]?\d+)?")
_ONE_GROUP = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_MISSING = re.compile(r"[+-]?(nan|inf|infinity)|n/?a|nat|null|none|#.*|-*", re.IGNORECASE)
# What a SCPI instrument writes for a reading that is out of range, and for none.
_OVERLOADS = (9.9e37, 9.91e37)


def is_number(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


class NumberStyle:
    """A decimal `mark`. If the numbers are `grouped`, the other mark separates thousands."""

    def __init__(self, mark: str, grouped: bool) -> None:
        self.mark, self.grouped = mark, grouped
        self._other = "," if mark == "." else "."
        separators = "' " + self._other * grouped
        whole = rf"(\d*|[1-9]\d{{0,2}}([{separators}]\d{{3}})+)"
        self._form = re.compile(rf"[+-]?(?=[{mark}]?\d){whole}([{mark}]\d*)?([eE][+-]?\d+)?")
        self._as_plain = str.maketrans(mark, ".", separators)
        self._plain_bytes = f"0123456789+-eE \t\n{mark}".encode()

    def read(self, cells: Sequence[str]) -> tuple[Sequence[str], NDArray[np.float64]]:
        """The cells as Python spells numbers, and their values."""
        joined = "\n".join(cells)
        if joined.isascii() and not joined.encode().translate(None, self._plain_bytes):
            texts = cells if self.mark == "." else joined.replace(",", ".").split("\n")
            with contextlib.suppress(ValueError):
                values = np.fromiter(map(float, texts), float, len(texts))
                if len(texts) == len(cells) and np.abs(values).max() < _OVERLOADS[0]:
                    return texts, values
        texts = [self._plain(row, clean(cell)) for row, cell in enumerate(cells)]
        return texts, np.fromiter(map(float, texts), float, len(texts))

    def _plain(self, row: int, cell: str) -> str:
        others = "or choose other columns with columns=."
        if self._form.fullmatch(cell):
            size = abs(float(text := cell.translate(self._as_plain)))
            if size < math.inf and size not in _OVERLOADS:
                return text
            raise CellError(row, f"{cell} marks an overload. Remove the row, {others}")
        if is_missing(cell):
            what = f"{cell!r} marks a missing value" if cell else "no value"
            raise CellError(row, f"{what}. Fill it in, remove the row, {others}")
        if not is_timestamp(cell) and re.search(r"\d:\d\d", cell):
            raise CellError(row, f"{cell!r} is a time of an unknown form. {WRITE_ISO}")
        if is_timestamp(cell):
            raise CellError(row, f"{cell!r} is a date or a time among numbers. Mend it, {others}")
        if is_number(cell) and self._other in cell:
            raise CellError(
                row,
                f"{cell!r} is not a number with the decimal mark {self.mark!r}. Mend it, or say"
                " which is the mark with decimal=.",
            )
        raise CellError(row, f"{cell!r} is not a number. Mend it, {others}")


def number_style(rows: Iterable[tuple[int, Sequence[str]]], delimiter: str) -> NumberStyle:
    """By the first number that can be read in only one way. `rows` are (line, cells)."""
    mark, unsure = None, None
    for line, cells in rows:
        for cell in cells:
            if mark and not ("." in cell and "," in cell):
                continue
            cell = clean(cell)
            marks = re.findall("[.,]", cell) if is_number(cell) else []
            if len(set(marks)) == 2:
                return NumberStyle(mark or marks[-1], grouped=True)
            if marks and _ONE_GROUP.fullmatch(cell):
                if delimiter == ";" or "," in cell:
                    unsure = unsure or (line, cell)
            elif marks:
                mark = marks[0] if len(marks) == 1 else ({".", ","} - {*marks}).pop()
    if unsure and not mark:
        raise FileError(
            f"line {unsure[0]}: {unsure[1]} could have a decimal mark or a thousands separator."
            " Say which is the decimal mark with decimal='.' or decimal=','."
        )
    return NumberStyle(mark or ".", grouped=False)


def setting(cell: str, what: str) -> float:
    """A number among an instrument's settings, which has either mark and no thousands."""
    with contextlib.suppress(ValueError):
        if is_number(cell) and math.isfinite(value := float(cell.replace(",", "."))):
            return value
    raise FileError(f"{what} is {cell!r}, not a number. Mend it, or save the file again.")
