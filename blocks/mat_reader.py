"""Reading a time series from a MAT-file: arrays, structs, and Simulink's structure with time."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rgblocks.blocks.array_reader import rises, series_of
from rgblocks.blocks.headings import Evidence, Heading, column_of, find_column, time_evidence
from rgblocks.blocks.series import Request, Series
from rgblocks.errors import FileError

_SAVE_AGAIN = "In MATLAB or Octave, save it again with save(name, '-v7')."
_OBJECTS = (
    "It holds a MATLAB object, such as a timeseries, timetable or Dataset, which only MATLAB can"
    " open. Save its Time and Data as arrays, or log as 'Structure With Time'."
)


class _Array(NamedTuple):
    """Numbers, with the names that lead to them through the structs."""

    path: tuple[str, ...]
    values: NDArray[Any]

    @property
    def name(self) -> str:
        return ".".join(self.path)

    @property
    def is_vector(self) -> bool:
        return self.values.size in self.values.shape

    def heading(self, suffix: str = "") -> Heading:
        """It is found by any ending of its path."""
        endings = [".".join(self.path[i:]) + suffix for i in range(len(self.path))]
        return Heading(endings[-1:], aliases=endings[:-1])

    def table(self, count: int) -> NDArray[Any] | None:
        """With a row for each of `count` times. Simulink logs a matrix with the time last."""
        shape = self.values.shape
        if len(shape) == 2 and shape[0] == count:
            return self.values
        return self.values.reshape(-1, count, order="F").T if shape[-1] == count else None


def read_mat(raw: bytes, request: Request, variable: str | None) -> Series:
    objects: list[str] = []
    found = [own for name, value in _variables(raw) for own in _arrays((name,), value, objects)]
    if variable is not None:
        inside = [own for own in found if f"{own.name}.".startswith(f"{variable}.")]
        if not inside:
            names = ", ".join(dict.fromkeys(repr(own.path[0]) for own in found))
            remedy = _OBJECTS if objects else f"Choose from {names}."
            raise FileError(f"it has no numbers in a variable {variable!r}. {remedy}")
        found = inside
    if not any(own.values.size for own in found):
        raise FileError(f"it has no arrays of numbers. {_OBJECTS if objects else _SAVE_AGAIN}")
    time = _time(found, request)
    if time is not None:
        return _against(time, found, request)
    matrices = [own for own in found if own.values.ndim == 2 and min(own.values.shape) > 1]
    if len(matrices) != 1 or any(own.is_vector and own.values.size > 1 for own in found):
        listed = ", ".join(f"{own.name} {own.values.shape}" for own in found[:20])
        raise FileError(
            f"none of its arrays is named as the time: {listed}. Name the time with time=, or a"
            " matrix that starts with it with variable=."
        )
    return _matrix(matrices[0], request)


def _variables(raw: bytes) -> list[tuple[str, Any]]:
    from scipy.io import loadmat

    if raw.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise FileError(f"it is a version 7.3 MAT-file (HDF5), which is not read. {_SAVE_AGAIN}")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # SciPy's stubs leave out that it reads an open file too.
            loaded: Any = loadmat(io.BytesIO(raw))  # type: ignore[arg-type]
    except MemoryError:
        raise
    except Exception as error:  # a damaged file can cause nearly any kind
        raise FileError(
            f"it is damaged, or is no binary MAT-file ({error}). {_SAVE_AGAIN} Text is read by"
            " Recorded.from_csv()."
        ) from None
    return [(name, value) for name, value in loaded.items() if not name.startswith("__")]


def _arrays(path: tuple[str, ...], value: Any, objects: list[str]) -> Iterator[_Array]:
    """All the numbers in a variable. The names of `objects`, which cannot be read, are noted."""
    if type(value).__name__ in ("MatlabOpaque", "MatlabObject", "MatlabFunction"):
        objects.append(".".join(path))
    elif not isinstance(value, np.ndarray):
        return
    elif value.dtype.kind in "biufc":
        yield _Array(path, value)
    elif value.dtype.names or value.dtype.kind == "O":
        fields = value.dtype.names or ()
        for i, item in enumerate(value.ravel(order="F")):
            own = path if value.size == 1 else (*path[:-1], f"{path[-1]}({i + 1})")
            if path[-1] == "signals" and "values" in fields:
                label = item["label"] if "label" in fields else np.array([])
                named = label.dtype.kind == "U" and label.size and label.flat[0]
                yield from _arrays((*own, str(named or "values")), item["values"], objects)
            elif fields:
                for field in fields:
                    yield from _arrays((*own, field), item[field], objects)
            else:
                yield from _arrays(own, item, objects)


def _named(found: list[_Array], name: str) -> list[_Array]:
    return [found[i] for i in find_column([own.heading() for own in found], name)]


def _time(found: list[_Array], request: Request) -> _Array | None:
    """The vector of times, or None if they are part of a matrix."""
    if request.time is not None and not isinstance(request.time, str):
        return None
    if request.time is not None:
        rivals = _named(found, request.time)
        if not rivals or not all(own.is_vector or not own.values.size for own in rivals):
            names = ", ".join(repr(own.name) for own in found if own.is_vector) or "none"
            raise FileError(f"it has no vector {request.time!r}. Its vectors are: {names}.")
    else:
        evidence = [
            (Evidence.NAME if own.path[-1] == "tout" else time_evidence(own.heading()), own)
            for own in found
            if own.values.size != 1 and (own.is_vector or not own.values.size)
        ]
        best = max([Evidence.PHRASE, *(level for level, _ in evidence)])
        rivals = [own for level, own in evidence if level == best]
    # The time of a struct's signals is the one in that struct.
    wanted = [
        own for key in request.columns or () if isinstance(key, str) for own in _named(found, key)
    ]
    near = [
        time
        for time in rivals
        if time.values.size
        and time.path[1:]
        and any(own.path[: len(time.path) - 1] == time.path[:-1] for own in wanted)
    ]
    rivals = near or rivals
    filled = [own for own in rivals if own.values.size]
    if rivals and not filled:
        raise FileError(
            f"{rivals[0].name} is empty. Log as 'Structure With Time', or name the time with time=."
        )
    if any(not np.array_equal(own.values.ravel(), filled[0].values.ravel()) for own in filled):
        names = " or ".join(repr(own.name) for own in filled)
        raise FileError(f"several arrays could be the time: {names}. Pick with variable= or time=.")
    return filled[0] if filled else None


def _against(time: _Array, found: list[_Array], request: Request) -> Series:
    """The time is column 0, and every array that has a value for each time follows."""
    times = time.values.ravel()
    headings, arrays, sources = [time.heading()], [times], [time]
    for own in found:
        table = own.table(len(times)) if own is not time and own.values.size else None
        for i, column in enumerate(() if table is None else table.T):
            headings.append(own.heading(f"[{i}]" if own.values.size > len(times) else ""))
            arrays.append(column)
            sources.append(own)
    if request.columns is None:
        others = [i for i, own in enumerate(sources) if i and not _is_a_time(own, times)]
        logged = [i for i in others if any(n.startswith("signals") for n in sources[i].path[:-1])]
        beside = [i for i in others if sources[i].path[: len(time.path) - 1] == time.path[:-1]]
        chosen = [i for i in beside if i in logged] or beside or logged or others
        return series_of(headings, arrays, 0, chosen, request)
    chosen = []
    for key in request.columns:
        whole = _named(found, key) if isinstance(key, str) else []
        if len(whole) > 1:
            names = " or ".join(repr(own.name) for own in whole)
            raise FileError(f"{key!r} could be {names}. Give one of these.")
        own_columns = [i for i, own in enumerate(sources) if whole and own is whole[0]]
        if whole and not own_columns:
            raise FileError(
                f"{whole[0].name} has shape {whole[0].values.shape}, but {time.name} has"
                f" {len(times)} times. Name its own time with time=."
            )
        chosen += own_columns or [column_of(headings, key)]
    return series_of(headings, arrays, 0, chosen, request)


def _is_a_time(own: _Array, times: NDArray[Any]) -> bool:
    named = own.path[-1] == "tout" or time_evidence(own.heading()) >= Evidence.PHRASE
    return named and np.array_equal(own.values.ravel(), times)


def _matrix(matrix: _Array, request: Request) -> Series:
    """The time is a column, as for From Workspace, or a row, as To File writes it."""
    place = 0 if request.time is None else request.time
    ways = [matrix.values, matrix.values.T]
    column_of([Heading([])] * max(matrix.values.shape), place)
    ways = [table for table in ways if place < table.shape[1]]
    ways = [table for table in ways if rises(table[:, place])] or ways
    if len(ways) == 2 and len(ways[0]) == len(ways[1]) and rises(ways[0][:, place]):
        raise FileError(
            f"both row and column {place} of {matrix.name} could be the time. Save the time as a"
            " vector of its own."
        )
    arrays = list(max(ways, key=len).T)
    headings = [Heading([], aliases=[f"{matrix.path[-1]}[{i}]"]) for i in range(len(arrays))]
    chosen = [i for i in range(len(arrays)) if i != place]
    if request.columns is not None and request.columns != [matrix.path[-1]]:
        chosen = [column_of(headings, key) for key in request.columns]
    return series_of(headings, arrays, place, chosen, request)
