"""Everything public has a docstring with each argument, its unit and its real default."""

import ast
import contextlib
import inspect
import math
import pydoc
import re

import pytest
from public_api import Entry, everything

from rgblocks import blocks

ENTRIES = everything()
UNITS = {
    r"t|dt|t_end|times?|\w+_time|offset|period|delay|lag|lead|window|duration|max_step": (
        r"\bin (s|seconds)\b"
    ),
    r"frequency|f0|f1|bandwidth": r"\bin (Hz|rad/s)\b",
    r"phase|alpha0|angle": r"\bin (rad|radians)\b",
    r"rate|slope": r"\bper (s|second)\b|/s\b",
    r"mass|\w+_mass|length|inertia": r"\bin (kg|m)\b",
}


def described(docstring):
    """The entries under `Args:`, by name."""
    section = re.search(r"^Args:\n((?: .*\n?|\n)*)", docstring, re.MULTILINE)
    items = re.findall(r"^ {4}\**(\w+): (.*(?:\n {5,}.*)*)", section[1] if section else "", re.M)
    return {name: " ".join(text.split()) for name, text in items}


def is_stated(default, text):
    """Whether `text` starts with this value. One with many digits may be rounded to four."""
    text = text.replace("`", "")
    ends = [match.start() for match in re.finditer(r"[.,:;]?(\s|$)", text)]
    for start in (text[:end] for end in ends):
        with contextlib.suppress(ValueError, SyntaxError):
            stated = ast.literal_eval(re.sub(r"\b(\w+\.)?inf\b", "1e999", start))
            if isinstance(default, float) and len(repr(default)) > 12:
                return isinstance(stated, float) and math.isclose(stated, default, rel_tol=5e-4)
            return stated == default and isinstance(stated, bool) == isinstance(default, bool)
    return text.startswith(getattr(default, "__name__", repr(default)))


def faults(entry):
    docstring = inspect.cleandoc(entry.value.__doc__ or "")
    # A dataclass without a docstring gets its signature for one.
    if not docstring or docstring.startswith(("Args:", entry.name.rpartition(".")[2] + "(")):
        yield "has no summary"
    listed, arguments = described(docstring), entry.arguments
    if entry.is_called:
        yield from (f"{name} is no argument" for name in listed if name not in arguments)
    for name, argument in arguments.items():
        if name not in listed:
            yield f"{name} is not under Args:"
            continue
        _, says_default, rest = listed[name].partition("Default ")
        if argument.default is argument.empty:
            if says_default:
                yield f"{name} has no default"
        elif not says_default or not is_stated(argument.default, rest):
            yield f"{name} must say: Default {argument.default!r}"
        if re.search(r"\b(column|variable)\b", listed[name]):
            continue  # the name of a quantity in a file, as in from_csv(time="t")
        for names, unit in UNITS.items():
            if re.fullmatch(names, name) and not re.search(unit, listed[name]):
                yield f"{name} names no unit"


def test_everything_public_is_documented():
    found = [f"{e.name}: {fault}" for e in ENTRIES for fault in faults(e)]
    assert not found, "\n".join(found)


def test_help_on_a_block_shows_its_arguments():
    for entry in ENTRIES:
        if entry.name.removeprefix("rgblocks.blocks.") in blocks.__all__:
            shown = pydoc.render_doc(entry.value, renderer=pydoc.plaintext)
            signature = re.search(rf"^[ |]*{entry.value.__name__}(\(.*\))", shown, re.MULTILINE)
            for name in entry.arguments:
                assert re.search(rf"\b{name}\b", signature[1]), (entry.name, name)
                assert re.search(rf"^[ |*]+{name}: \S", shown, re.MULTILINE), (entry.name, name)


@pytest.mark.parametrize(
    ("arguments", "fault"),
    [
        ("k: Gain.\n    dt: Period,\n        in s. Default 0.1.", None),
        ("k: Gain.\n    dt: Period, in s. Default 1e-1: fast.", None),
        ("k: Gain.", "dt is not under Args:"),
        ("k: Gain.\n    dt: Period, in s.", "dt must say: Default 0.1"),
        ("k: Gain.\n    dt: Period, in s. Default 0.15.", "dt must say: Default 0.1"),
        ("k: Gain.\n    dt: Period, in s. Default None.", "dt must say: Default 0.1"),
        ("k: Gain.\n    dt: Period. Default 0.1.", "dt names no unit"),
        ("k: Gain. Default 1.\n    dt: Period, in s. Default 0.1.", "k has no default"),
        ("k: Gain.\n    dt: Period, in s. Default 0.1.\n    x0: Start.", "x0 is no argument"),
    ],
)
def test_each_kind_of_fault_is_found(arguments, fault):
    def lag(k, dt=0.1): ...

    lag.__doc__ = f"A lag.\n\nArgs:\n    {arguments}"
    assert list(faults(Entry("lag", lag, True))) == ([fault] if fault else [])
