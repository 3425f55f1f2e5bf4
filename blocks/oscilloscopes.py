"""The layouts of oscilloscopes' files, where they are more than a table under some settings."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import re
from collections.abc import Iterator, Sequence

from rgblocks.blocks.csv_layout import Axis, Layout, stated_time_unit, table_layout
from rgblocks.blocks.csv_numbers import is_number, setting
from rgblocks.blocks.csv_text import Batch, Row, is_value, split
from rgblocks.blocks.headings import Evidence, Heading, names_the_time, seconds_in
from rgblocks.errors import FileError

_TEKTRONIX_COLUMNS = 6


def scope_layout(rows: list[Row], delimiter: str) -> Layout | None:
    """The layout of the maker whose headings are among the first `rows`, if any is."""
    for i, (_, cells) in enumerate(rows[:-1]):
        if is_value(cells[0]):
            break
        for maker in (_keysight, _rigol_sequence, _tektronix, _lecroy):
            if layout := maker(rows[i:], delimiter):
                return layout
    return None


def _headings(names: Sequence[str], units: Sequence[str]) -> list[Heading]:
    padded = [*units, *[""] * len(names)]
    return [
        Heading([name] if name else [], unit) for name, unit in zip(names, padded, strict=False)
    ]


def _keysight(rows: list[Row], delimiter: str) -> Layout | None:
    """InfiniiVision: "x-axis" and the channels' numbers or labels, then their units."""
    names = rows[0].cells
    if names[0].casefold() != "x-axis" or len(names) < 2:
        return None
    first = next((i for i, row in enumerate(rows) if is_value(row.cells[0])), None)
    if first is None:
        return None
    headings = _headings(names, rows[1].cells if first > 1 else [])
    channels = dict.fromkeys(range(1, len(names)), Axis(0))
    return Layout(delimiter, rows[first].line, headings, channels=channels)


def _rigol_sequence(rows: list[Row], delimiter: str) -> Layout | None:
    """DS1000Z, DS2000 and DS4000: X counts samples; Start and Increment stand among the units."""
    names, (line, units) = rows[0].cells, rows[1]
    pairs = list(itertools.pairwise(name.casefold() for name in names))
    if ("start", "increment") not in pairs[2:] or is_value(units[0]):
        return None
    width = pairs.index(("start", "increment"), 2)
    start, step = (
        setting("".join(units[i : i + 1]), f"line {line}: {names[i]}") for i in (width, width + 1)
    )
    axis = Axis(0) if seconds_in(units[0]) else Axis(0, start, step)
    channels = dict.fromkeys(range(1, width), axis)
    return Layout(delimiter, line + 1, _headings(names[:width], units), channels=channels)


def rigol_spaced_layout(lines: list[str]) -> Layout | None:
    """MSO5000 and DHO: "t0 =" and "tInc =" follow the names, and the rows may have no time."""
    for number, line in enumerate(lines[:20], 1):
        if not (found := re.search(r'(?i)([,;\t]) *"?t0 *=.*tinc *=', line)):
            continue
        cells = split([line], found[1])[0].cells
        names = [cell for cell in cells if cell and "=" not in cell]
        given = dict(re.sub(r"\s|s$", "", c.casefold()).split("=", 1) for c in cells if "=" in c)
        start, step = (setting(given.get(k, ""), f"line {number}: {k}") for k in ("t0", "tinc"))
        timed = any(map(names_the_time, names[:1]))
        axis = Axis(0) if timed else Axis(None, start, step)
        channels = dict.fromkeys(range(int(timed), len(names)), axis)
        return (
            Layout(found[1], number + 1, _headings(names, []), channels=channels) if names else None
        )
    return None


def _tektronix(rows: list[Row], delimiter: str) -> Layout | None:
    """TDS and TBS: for each channel, three columns of settings, the time, the value and a gap."""
    line, cells = rows[0]
    if cells[0].casefold() != "record length" or len(cells) < 5 or not is_number(cells[3]):
        return None
    # Later models list the settings of all channels above the data, under the same key.
    if is_number(cells[2]) or not any(map(is_number, rows[1].cells[3:5])):
        return None
    headings, channels = list[Heading](), {}
    for left in range(0, len(cells) - 4, _TEKTRONIX_COLUMNS):
        own = [Row(n, row[left : left + 2]) for n, row in rows if len(row) > left + 1]
        settings = {key.casefold(): value for _, (key, value) in own}
        source = settings.get("source") or f"CH{left // _TEKTRONIX_COLUMNS + 1}"
        time, value = (
            Heading(["time"], stated_time_unit(own)),
            Heading([source], settings.get("vertical units", "")),
        )
        headings += [*[Heading([])] * 3, time, value, Heading([])]
        channels[left + 4] = Axis(left + 3)
    return Layout(delimiter, line, headings[:-1], channels=channels)


def _lecroy(rows: list[Row], delimiter: str) -> Layout | None:
    """In sequence mode the segments follow each other, each timed from its own trigger."""
    line, cells = rows[0]
    if [cell.casefold() for cell in cells[0:3:2]] != ["segments", "segmentsize"] or len(cells) < 4:
        return None
    count, size = (int(setting(cells[i], f"line {line}: {cells[i - 1]}")) for i in (1, 3))
    if count < 2:
        return None
    triggers = [
        setting(own[-1], f"line {n}: the trigger's time")
        for n, own in rows
        if re.fullmatch(r"#\d+", own[0])
    ]
    if len(triggers) != count or size < 1:
        raise FileError(
            f"line {line} announces {count} segments, but {len(triggers)} triggers follow. Save the"
            " waveform again, or fewer segments."
        )
    segments = functools.partial(_from_triggers, triggers, size)
    return dataclasses.replace(table_layout(rows, delimiter, None), segments=segments)


def _from_triggers(triggers: list[float], size: int, batches: Iterator[Batch]) -> Iterator[Batch]:
    done = 0
    for batch in batches:
        kept = [(n, row) for n, row in zip(batch.lines, batch.rows, strict=True) if any(row)]
        while kept:
            segment, place = divmod(done, size)
            own, kept = kept[: size - place], kept[size - place :]
            if segment == len(triggers):
                raise FileError(f"line {own[0][0]} is past the last segment. Remove it.")
            yield Batch([n for n, _ in own], [row for _, row in own], triggers[segment])
            done += len(own)


def with_paired_times(layout: Layout) -> Layout:
    """Where each channel follows a time column of its own, as in "X(CH1),CH1,X(CH2),CH2"."""
    names = [heading.names[0] if heading.names else "" for heading in layout.headings]
    clocks = [i for i, name in enumerate(names) if name == names[0]]
    if names[::2] == [f"X({channel})" for channel in names[1::2]]:
        clocks = list(range(0, len(names), 2))
        # The bracket holds a channel here, and no unit.
        headings = [
            Heading(["time"], own.unit, own.names) if i in clocks else own
            for i, own in enumerate(layout.headings)
        ]
        layout = dataclasses.replace(layout, headings=headings)
    elif not names_the_time(names[0], Evidence.NAME):
        return layout
    channels = {
        i: Axis(max(clock for clock in clocks if clock < i))
        for i, name in enumerate(names)
        if name and i not in clocks
    }
    return dataclasses.replace(layout, channels=channels) if len(clocks) > 1 else layout
