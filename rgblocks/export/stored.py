"""What all stored formats share: strict JSON, arrays without pickle, and version checks."""

from __future__ import annotations

import contextlib
import io
import json
import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rgblocks.errors import FileError, RgblocksError
from rgblocks.export.shapes import require_shape

MAX_UNPACKED_BYTES = 8 * 10**9


def plain_number(value: float) -> float | str:
    """JSON has no infinity or NaN, so those are written as "inf", "-inf" and "nan"."""
    return float(value) if math.isfinite(value) else str(float(value))


def json_text(content: object) -> str:
    return json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False) + "\n"


def npz_bytes(arrays: Mapping[str, ArrayLike]) -> bytes:
    """Like np.savez_compressed, for any names, and the same bytes for the same arrays."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, array in arrays.items():
            entry = zipfile.ZipInfo(f"{name}.npy")
            if entry.filename != f"{name}.npy":
                raise FileError(f"An .npz file cannot hold the name {name!r}. Rename that block.")
            entry.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(entry, "w", force_zip64=True) as file:
                np.lib.format.write_array(file, np.asarray(array), allow_pickle=False)
    return buffer.getvalue()


def read_npz(content: bytes) -> dict[str, NDArray[Any]]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise ValueError(f"it would unpack to over {MAX_UNPACKED_BYTES // 10**9} GB")
        return {
            name.removesuffix(".npy"): np.lib.format.read_array(
                io.BytesIO(archive.read(name)), allow_pickle=False
            )
            for name in archive.namelist()
        }


def read_json(content: bytes) -> Any:
    """JSON in UTF-8, -16 or -32, with or without a byte-order mark."""

    def without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
        if len(dict(pairs)) < len(pairs):
            raise ValueError("a key is given twice")
        return dict(pairs)

    def finite(text: str) -> float:
        if not math.isfinite(float(text)):
            raise ValueError(f"it holds {text}, which is no number in JSON")
        return float(text)

    found = json.loads(
        content, object_pairs_hook=without_repeats, parse_float=finite, parse_constant=finite
    )
    json.dumps(found, ensure_ascii=False).encode()  # refuses half a character, which JSON can spell
    return found


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a damaged file causes into an error that names it."""
    try:
        yield
    except FileError:
        raise
    except MemoryError:
        raise FileError(
            f"{path} does not fit in memory, or is damaged. Free some memory, or save it again with"
            " fewer samples."
        ) from None
    except OSError as error:
        denied = isinstance(error, PermissionError)
        remedy = "Check its permissions" if denied else f"Give the path of a whole {kind}"
        raise FileError(f"Cannot read {path}: {error.strerror or error}. {remedy}.") from None
    except (
        *(ArithmeticError, AttributeError, EOFError, LookupError, TypeError, ValueError),
        *(RgblocksError, RuntimeError, zipfile.BadZipFile, zlib.error),
    ) as error:
        cause = f"{error} is missing" if type(error) is KeyError else str(error).rstrip(".")
        raise FileError(
            f"{path} is damaged, or is not part of a {kind}: {cause}. Restore it, or save it again."
        ) from None


def require_format(header: Any, path: Path, name: str, newest: int) -> None:
    require_shape(header, {"format": str, "format_version": int})
    version = header["format_version"]
    if header["format"] != name or version < 1:
        raise ValueError(f"its format is {header['format']!r}, version {version!r}")
    if version > newest:
        raise FileError(
            f"{path} has format version {version}, which is newer than the {newest} that this"
            " rgblocks reads. Upgrade rgblocks."
        )
