"""Users' names and units in the forms that FMI allows."""

import math
import re

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from rgblocks.export.fmu import names
from rgblocks.export.fmu.units import base_unit

# The standard's grammar, without its escapes.
PART = r"([A-Za-z_]\w*|'[\w!#$%&()*+,\-./:;<>=?@\[\]^{}|~ ]+')(\[\d+\])?"


@given(st.text() | st.text("a1.[]' \\\n"))
@example("")
@example("a..b[01]")
def test_any_name_becomes_legal_and_distinct(label):
    first = names.unused(label, set())
    second = names.unused(label, {first})
    assert first != second
    for name in (first, second):
        assert re.fullmatch(rf"{PART}(\.{PART})*", name, re.ASCII)
    assert re.fullmatch(r"[A-Za-z]\w*", names.identifier(label), re.ASCII)


def test_plain_names_stay():
    assert names.structured("plant.mass.y[10]") == "plant.mass.y[10]"
    assert names.structured("2nd ß.y") == "'2nd u{00DF}'.y"
    assert names.unused("r[0]", {"r[0]"}) == "r_[0]"


@pytest.mark.parametrize(
    ("text", "powers"),
    [
        ("m/s²", {"m": 1, "s": -2}),
        ("m s^-2", {"m": 1, "s": -2}),
        ("kN·m", {"kg": 1, "m": 2, "s": -2, "factor": 1e3}),
        ("V", {"kg": 1, "m": 2, "s": -3, "A": -1}),
        ("J/(kg K)", {"m": 2, "s": -2, "K": -1}),
        ("mol/L", {"mol": 1, "m": -3, "factor": 1e3}),
        ("km/h", {"m": 1, "s": -1, "factor": 1 / 3.6}),
        ("rpm", {"rad": 1, "s": -1, "factor": math.pi / 30}),
        ("1/min", {"s": -1, "factor": 1 / 60}),
        ("°C", {"K": 1, "offset": 273.15}),
        ("%", {"factor": 0.01}),
    ],
)
def test_units(text, powers):
    assert base_unit(text) == pytest.approx(powers)


@pytest.mark.parametrize("text", ["furlong", "C", "g", "J/kg K", "m/", "10", "m^", "°F"])
def test_a_unit_in_doubt_gets_no_base_units(text):
    assert base_unit(text) is None
