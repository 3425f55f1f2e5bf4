"""Columns and arrays in the formats of other tools."""

from __future__ import annotations

import csv
import importlib
import io
import re
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rgblocks.errors import RgblocksError

# Where a formula could start a cell. A spreadsheet that splits at semicolons or tabs does so
# within our quotes, since they do not open its cell.
_FORMULA = re.compile(
    r'^(?= *[\t\r\n])|(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])'
)


def optional(module: str, extra: str) -> ModuleType:
    """A package that only one feature needs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise RgblocksError(
            f"This needs the package {module!r}. Install it, or the extra rgblocks[{extra}]."
        ) from None


def csv_bytes(columns: Mapping[str, ArrayLike]) -> bytes:
    """Numbers in full. Text that a spreadsheet would run as a formula gets an apostrophe."""

    def guarded(text: str) -> str:
        return _FORMULA.sub("'", text)

    cells = []
    for values in map(np.asarray, columns.values()):
        listed = values.tolist()
        cells.append(
            [guarded(str(cell)) for cell in listed] if values.dtype.kind in "OU" else listed
        )
    text = io.StringIO()
    header = [guarded(name) for name in columns]
    # Quotes show a reader that guesses the separator that these are part of a name.
    risky = any(";" in name or "\t" in name for name in header)
    csv.writer(text, quoting=csv.QUOTE_ALL if risky else csv.QUOTE_MINIMAL).writerow(header)
    has_text = any(column and isinstance(column[0], str) for column in cells)
    body = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC if has_text else csv.QUOTE_MINIMAL)
    body.writerows(zip(*cells, strict=True))
    # Excel takes a file for UTF-8 only if it starts with a byte-order mark.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def mat_bytes(
    t: ArrayLike, signals: Mapping[str, ArrayLike], model: Mapping[str, NDArray[np.generic]]
) -> bytes:
    """`signals` become a struct with legal field names; `signal_names` pairs them with ours."""
    from scipy.io import savemat

    fields: dict[str, str] = {}
    for name in signals:
        stem = re.sub(r"^(?![A-Za-z])", "s", re.sub(r"[^A-Za-z0-9_]", "_", name))[:55]
        options = (f"{stem}_{i + 1}" if i else stem for i in range(len(fields) + 1))
        fields[next(field for field in options if field not in fields)] = name
    content: dict[str, Any] = {
        "t": t,
        "signals": {field: signals[name] for field, name in fields.items()},
        "signal_names": np.array(list(fields.items()), dtype=object),
    }
    for key, value in model.items():
        *parents, leaf = key.split("/")
        if key == "header" or parents[:1] == ["signature"]:
            continue
        place = content
        for parent in ("moas", *parents) if parents else ():
            place = place.setdefault(parent, {})
        place[leaf] = value.astype(object) if value.dtype.kind == "U" else value
    buffer = io.BytesIO()
    # SciPy's stubs leave out that it writes to an open file too.
    savemat(buffer, content, long_field_names=True, do_compression=True, oned_as="column")  # type: ignore[arg-type]
    return buffer.getvalue()
