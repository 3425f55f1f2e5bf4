"""What the headings of a table say: which column a name means, and which is the time."""

from __future__ import annotations

import enum
import numbers
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple

from rgblocks.errors import FileError

_SECOND = "(?:s|secs?|seconds?|sek|sekunden?|secondes?|seg|segundos?)"
_SECONDS_IN = {
    _SECOND: Fraction(1),
    f"(?:m|milli){_SECOND}|millis?": Fraction(1, 10**3),
    f"(?:[u\u03bc]|mu|mi[ck]ro){_SECOND}|micros?": Fraction(1, 10**6),
    f"(?:n|nano){_SECOND}|nanos?": Fraction(1, 10**9),
    f"(?:ps|psec|pico{_SECOND})": Fraction(1, 10**12),
    "mins?|minut(?:es?|en|os?)": Fraction(60),
    "h|hrs?|hours?|stunden?|heures?|horas?": Fraction(3600),
    "days?": Fraction(86400),
}
_UNIT = "|".join(_SECONDS_IN)
_OTHER_UNIT = (
    "[mdy]|[cdfk]s|(?:centi|deci|femto|kilo)sec\\w*|ticks?|samples?|frames?|cycles?|counts?|weeks?"
    "|months?|years?|yrs?|tage?|std"
)
_TIME = "timestamp|time|elapsed|uptime|runtime|clock|zeitstempel|zeit|temps|tiempo|tempo|tijd|tid"
_FILLER = (
    "in|stamp|rel|relative|abs|absolute|sim|simulation|run|test|total|since|start|boot"
    "|date|unix|epoch|posix|utc"
)
_COUNTER = (
    "[ikn]|nr|no|num|number|id|idx|index|row|line|sample|scan|frame|step|point|record|count"
    "|counter|seq|sequence|iter|iteration|unnamed"
)
_NO_UNIT = r"-+|(?:float|double|real|u?int|number)\d*|.* .* .*"
# A byte-order mark and the end-of-file mark of DOS are dropped.
_AS_ASCII = {
    0xFEFF: "",
    0x1A: "",
    0x2212: "-",
    **{c: chr(c - 0xFEE0) for c in range(0xFF01, 0xFF5F)},
}
_BRACKET = r"\s*[(\[{<]([^()\[\]{}<>]*(?:\([^()]*\)[^()\[\]{}<>]*)*)[)\]}>]"


class Heading(NamedTuple):
    """A column's text in each row of names, and in the row of units.

    `aliases` find the column too, but say nothing of the time.
    """

    names: list[str]
    unit: str = ""
    aliases: Sequence[str] = ()


class Evidence(enum.IntEnum):
    """That a column is the time."""

    NONE = 0
    LETTER = 1  # T, which may be a temperature
    HINT = 2  # "Rise time", "delay (s)"
    PHRASE = 3  # "Elapsed time", "seconds"
    NAME = 4  # "time", "t (ms)"


def clean(cell: str) -> str:
    if cell.isascii() and cell.isprintable():
        return cell.strip()
    # NFC, not NFKC: the latter would read a superscript as a digit.
    return re.sub(r"\s", " ", unicodedata.normalize("NFC", cell).translate(_AS_ASCII)).strip()


def _is(pattern: str, word: str) -> bool:
    return bool(re.fullmatch(pattern, word))


def _parts(label: str) -> tuple[str, list[str]]:
    """A label without its brackets, and what each of them holds."""
    brackets = [text.strip() for text in re.findall(_BRACKET, label)]
    return re.sub(_BRACKET, " ", label).strip(), [text for text in brackets if text]


def _words(text: str) -> list[str]:
    """In lower case. "ElapsedTimeMs", "TIMEUS" and "time_milli_sec" each end in a unit."""
    words: list[str] = []
    # "m/s" is no millisecond.
    for chunk in re.findall(r"[^\W\d_]+", re.sub(r"(?i)\b([mun]) ?/ ?s", r"\1pers", text)):
        if _is(f"{_UNIT}|{_TIME}", chunk.casefold()):
            words.append(chunk)
        elif joined := re.fullmatch(f"(.*?)({_TIME})(?:in)?({_UNIT})", chunk.casefold()):
            words += [*_words(chunk[: joined.end(1)]), joined[2], joined[3]]
        elif joined := re.fullmatch(f"(t)({_UNIT})", chunk.casefold()):
            words += joined.groups()
        else:
            words += re.split("(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", chunk)
    spaced = " ".join(words).casefold()
    return re.sub(rf"\b(milli|micro|nano|[mun\u03bc]) (?={_SECOND}\b)", r"\1", spaced).split()


def seconds_in(unit: str) -> Fraction | None:
    word = re.sub(r"^in |[\s._-]", "", _bare(unit).casefold())
    return next((size for form, size in _SECONDS_IN.items() if _is(form, word)), None)


def _bare(unit: str) -> str:
    """A cell of the row of units, without its brackets. A dash stands for no unit."""
    name, brackets = _parts(unit)
    return (brackets[0] if len(brackets) == 1 and not name else unit).strip("-")


def _stated_units(heading: Heading) -> list[str]:
    """Those in brackets and in the row of units."""
    stated = [text for label in heading.names for text in _parts(label)[1]]
    return [unit for unit in (*stated, _bare(heading.unit)) if unit]


def is_row_of_units(cells: Sequence[str], above: Sequence[str]) -> bool:
    """Whether these cells are the units of the names above, and not names under a title."""
    if all(_bare(cell) != cell for cell in cells if cell):
        return True
    return any(
        seconds_in(cell) and (len(_bare(cell)) < 5 or time_evidence(Heading([name])))
        for cell, name in zip(cells, above, strict=False)
    )


def column_of(headings: Sequence[Heading], key: object, advice: str = "") -> int:
    """The one column with this name or position. `advice` follows the names to choose from."""
    if not isinstance(key, str):
        if not isinstance(key, numbers.Integral) or not 0 <= int(key) < len(headings):
            raise FileError(f"it has no column {key}. Give a name, or 0 to {len(headings) - 1}.")
        return int(key)
    found = find_column(headings, clean(key))
    if len(found) == 1:
        return found[0]
    if found:
        raise FileError(f"columns {found} are all named {key!r}. Pick one by position.")
    names = ", ".join([repr(heading.names[-1]) for heading in headings if heading.names][:40])
    hint = f"Choose from {names}" if names else "It has no names; give a position"
    raise FileError(f"it has no column {key!r}. {hint}{advice}.")


def title(headings: Sequence[Heading], column: int) -> str:
    """How a message names a column."""
    return repr(headings[column].names[-1] if headings[column].names else column)


def find_column(headings: Sequence[Heading], wanted: str) -> list[int]:
    """The columns that fit a name best. It may leave out a bracket, but not change one."""
    name, brackets = _split_off_unit(wanted)
    exact, alike, shortened = [], [], []
    for i, heading in enumerate(headings):
        for label in (*heading.names, *heading.aliases):
            own_name, own = _split_off_unit(label)
            with_unit = [*own, _bare(heading.unit)]
            if label == wanted:
                exact.append(i)
            elif _alike([name, *brackets], [own_name, *own]):
                alike.append(i)
            elif _alike([name, *brackets], [own_name, *with_unit[: len(brackets)]]):
                shortened.append(i)
    return sorted(set(exact or alike or shortened))


def _split_off_unit(label: str) -> tuple[str, list[str]]:
    """The name in "Speed (m/s)", "time_ms" or "t / min", and what follows it."""
    name, brackets = _parts(label)
    if brackets:
        return (name, brackets) if label.startswith(name) else (label, [])
    found = re.fullmatch(f"(?i)(.+?)(?: in)?[ _/,]+({_UNIT})", label)
    # In "temp_min" and "flow_l_s" the ending is not the unit.
    if found and (
        time_evidence(Heading([found[1]])) > Evidence.LETTER
        or (found[1].isalnum() and _is(".*s|.*sec.*", found[2].casefold()))
    ):
        return found[1], [found[2]]
    return label, []


def _alike(first: list[str], second: list[str]) -> bool:
    """Equal but for letter case, except where that tells mW from MW."""
    a, b = "\n".join(first), "\n".join(second)
    return a.casefold() == b.casefold() and not any(
        other[milli.start() : milli.end()] == "M"
        for one, other in ((a, b), (b, a))
        for milli in re.finditer(r"(?<=[\n_ /])m(?=[A-Z\u03a9])", one)
    )


def time_evidence(heading: Heading) -> Evidence:
    units = _stated_units(heading)
    timed = any(map(seconds_in, units))
    found = [Evidence.HINT if timed else Evidence.NONE]
    for label in heading.names:
        name = _parts(label)[0]
        words = _words(name)
        rest = [word for word in words if not _is(f"{_UNIT}|in", word)]
        if rest == ["t"] and (timed or not units):
            ambiguous = _is("T|[Tt][a-z]|[Tt]min|T_?(?:min|h|s)|.*\\d.*", name) and not timed
            found.append(Evidence.LETTER if ambiguous else Evidence.NAME)
        elif rest in (["datetime"], ["unixtime"]) or (rest == ["epoch"] and rest != words):
            found.append(Evidence.PHRASE)
        elif rest == ["time"]:
            found.append(Evidence.PHRASE if re.search(r"\d", name) else Evidence.NAME)
        elif any(_is(_TIME, word) for word in words):
            plain = all(_is(f"{_TIME}|{_FILLER}", word) for word in rest)
            found.append(Evidence.PHRASE if plain else Evidence.HINT)
        elif (timed or not units) and any(_is(_UNIT, w) and not _is("[sh]|min", w) for w in words):
            found.append(Evidence.HINT if rest else Evidence.PHRASE)
        elif words and not rest and not units:
            found.append(Evidence.LETTER)
    return max(found)


def is_counter(heading: Heading) -> bool:
    return any(
        label == "#"
        or ((words := _words(label)) and all(_is(f"(?:{_COUNTER})s?", w) for w in words))
        for label in heading.names
    )


def names_the_time(label: str, least: Evidence = Evidence.PHRASE) -> bool:
    return time_evidence(Heading([label])) >= least


def time_column(
    headings: Sequence[Heading],
    first: int,
    rises: Callable[[int], bool],
    stamped: Sequence[int] = (),
) -> int:
    """The column that the headings name as the time, or else the `first` that holds data.

    A column that is `stamped` holds dates or clock times, and comes before that one.
    """
    # A mere hint does not count against the first column if the numbers cannot be times.
    evidence = {
        i: found
        for i, found in enumerate(map(time_evidence, headings))
        if found >= Evidence.PHRASE or (found and (i == first or rises(i)))
    }
    best = max(evidence.values(), default=Evidence.NONE)
    if stamped and best < Evidence.PHRASE:
        return stamped[0]
    rivals = [i for i, found in evidence.items() if found == best]
    counted = is_counter(headings[first]) or (
        not headings[first].names and any(heading.names for heading in headings)
    )
    if not rivals:
        if counted:
            raise FileError(
                f"no column is named as the time, and column {first} seems to count the rows. Name"
                f" the time with time=, or pass time={first} to take those numbers as seconds."
            )
        return first
    if len(rivals) == 1 and rivals != [first]:
        letter = headings[rivals[0]].names[-1:] == ["t"] and not headings[rivals[0]].unit
        if best >= Evidence.PHRASE:
            doubtful = letter and evidence.get(first, Evidence.NONE) >= Evidence.HINT
        else:
            doubtful = best == Evidence.LETTER or not counted
        rivals = [first, *rivals] if doubtful else rivals
    if len(rivals) > 1:
        listed = " or ".join(title(headings, i) for i in rivals)
        raise FileError(f"several columns could be the time: {listed}. Pick one with time=.")
    return rivals[0]


def _time_units(heading: Heading) -> list[str]:
    """All that the heading of the time column gives as its unit, whether known or not."""
    # Of several rows, the upper ones may be a title, and the lowest a unit that is not known.
    timely = [label for label in heading.names if names_the_time(label)]
    lowest = heading.names[-1:]
    units = _stated_units(Heading([*timely, *lowest], heading.unit))
    units += [unit for unit in _stated_units(heading) if seconds_in(unit)]
    unknown = []
    for name in (_parts(label)[0] for label in (*timely, *lowest)):
        text = re.sub(r"\bof (the )?\w+", "", " ".join(_words(name)))
        multiple = rf"(?<![^\W_])\d+[ _]?(?:{_UNIT})$|[*/] ?\d"
        if re.search(multiple, name.casefold()) or _is("T_?min", name):
            units.append(name)
        units += [word for word in text.split() if _is(_UNIT, word)]
        unknown += re.findall(rf"\b(?:{_TIME}|t) (?:in )?({_OTHER_UNIT})\b", text)
        unknown += [text] if len(text) > 1 and _is(_OTHER_UNIT, text) else []
    if timely and not time_evidence(Heading(lowest)) and not _is(_NO_UNIT, lowest[0].casefold()):
        unknown += lowest
    return units or unknown


def seconds_per_unit(
    heading: Heading, remarks: Iterable[str], column: int | None
) -> Fraction | None:
    """Of the time column, if it says. `remarks` are the lines above that head no column."""
    units = _time_units(heading)
    as_they_are = "time_unit='s'" if column is None else f"time={column}"
    advice = f"or pass {as_they_are} to take the numbers as they are."
    sizes = {size: unit for unit in units if (size := seconds_in(unit))}
    for unit in units:
        if seconds_in(unit) is None:
            raise FileError(f"the time is in {unit!r}, not seconds. Give time_unit=, {advice}")
    if len(sizes) > 1:
        both = " and in ".join(map(repr, sizes.values()))
        raise FileError(f"the time is said to be in {both}. Give time_unit=, {advice}")
    for remark in remarks if not sizes else ():
        text = " ".join(_words(re.sub(r"\d", " number ", remark)))
        if re.fullmatch(rf"\w+ (?:{_TIME}) (?:in )?\w+( number)+", text):
            continue  # "Sample time (ms), 10" gives the unit of that setting only
        said = re.search(rf"\b(?:{_TIME}|t|times|units?) (?:is |are |in )*({_UNIT})\b", text)
        said = said or re.match(rf"[(\[]?({_UNIT})\b", remark)
        if said and seconds_in(said[1]) != 1:
            raise FileError(
                f"{remark!r} says that the time may be in {said[1]!r}, not seconds. Give"
                f" time_unit={said[1]!r}, {advice}"
            )
    return next(iter(sizes), None)
