"""What an exported governor takes on a Cortex-M4: flash, RAM, and the most work in a step."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import Any

from rgblocks.building.structs import Struct
from rgblocks.governors.c.laws import CLaw
from rgblocks.governors.c.source import parts_for
from rgblocks.sets.tube.tape import Kind

# Bytes of each part under arm-none-eabi-gcc 12 -Os, with the library functions that it brings in.
_CODE = {
    "law.h": 2100,
    "roots.c": 1300,
    "formula.c": 900,
    "monomial_rows.c": 1500,
    "factored_rows.c": 1200,
    "hull_rows.c": 1200,
    "repeated_rows.c": 2900,
    "region.c": 3000,
    "base.c": 1100,
    "scalar.c": 600,
    "command.c": 500,
    "qp.c": 1900,
    "linearised.c": 3600,
    "planning.c": 2000,
    "targets.c": 3200,
    "prove.c": 15900,
    "rests.c": 2600,
    "prover.c": 1000,
    "steady.c": 4200,
    "predictive.c": 3400,
}
_FUNCTIONS = {
    Kind.SINE: 6500,
    Kind.LOG: 1800,
    Kind.POWER: 4500,
    Kind.ATAN: 1500,
    Kind.TANH: 3500,
    Kind.ASIN: 6000,
}
# A pass may also bound its rows, twice over, before it works them out.
_WITH_BOUNDS = 5


@dataclass(frozen=True)
class Footprint:
    """In bytes. The code and the stack are estimates."""

    code: int
    tables: int
    struct: int
    stack: int
    work: str

    def __str__(self) -> str:
        def kB(count: int) -> str:
            return f"{count / 1000:.1f} kB" if count >= 100 else f"{count} bytes"

        lines = {
            "Flash": f"about {kB(self.code + self.tables)}: {kB(self.tables)} of tables and"
            f" {kB(self.code)} of code, on a Cortex-M4 at -Os",
            "RAM": f"about {kB(self.struct + self.stack)}: {kB(self.struct)} for each governor and"
            f" {kB(self.stack)} of stack",
            "A step": self.work,
            "Measure": "make -f governor.mk size qemu",
        }
        return "".join(
            textwrap.fill(text, 100, initial_indent=f"{title:9}", subsequent_indent=9 * " ") + "\n"
            for title, text in lines.items()
        )


def footprint(law: CLaw, tables: int, prefix: str) -> Footprint:
    code = sum(_CODE.get(part, 0) for part in parts_for(law.name, law.settings))
    code += sum(
        size for kind, size in _FUNCTIONS.items() if law.settings.get("USED_KINDS", 0) >> kind & 1
    )
    fields: Any = law.sets.fields
    kept = fields.get("plan_size", fields["references"]) + 2 * fields["references"] + 1 + law.work
    if law.name == "predictive":
        return Footprint(code, tables, 8 * kept, _predictive_stack(law.settings), _evaluations(law))
    return Footprint(code, tables, 8 * kept, _linear_stack(law.settings), _passes(law, prefix))


def _linear_stack(most: dict[str, int]) -> int:
    """The local arrays along the deepest chain of calls, and the frames around them."""
    degree, references = most["MAX_DEGREE"] + 2, most["MAX_REFERENCES"]
    numbers = 18 * (most["MAX_POINT"] + 1) + degree * (degree + 2) + most["MAX_LIMITS"]
    numbers += 2 * most["MAX_MONOMIALS"] + 7 * most["MAX_VARIABLES"] + 2 * most["MAX_RANKS"]
    if most["PLANS"]:
        numbers += 250 + 8 * (most["MAX_POINT"] + 1) + 9 * most["MAX_UNKNOWNS"]
    if most["SEVERAL_REFERENCES"]:
        numbers += 50 + 4 * references * (references + 3)
    return 1200 + 8 * numbers


def _predictive_stack(most: dict[str, int]) -> int:
    states, inputs, sides = most["MAX_STATES"], most["MAX_INPUTS"], 2 * most["MAX_LIMITS"]
    tangent = inputs + (states + sides // 2) * (inputs + 2) + states * (states + inputs)
    numbers = 3 * tangent + states * (states + 6) + 4 * inputs + 4 * sides
    if most["SEVERAL_REFERENCES"]:
        numbers += 60 + (3 * sides + 8 * most["MAX_REFERENCES"]) * (most["MAX_REFERENCES"] + 2)
    return 1800 + 8 * numbers


def _passes(law: CLaw, prefix: str) -> str:
    fields: Any = law.sets.fields
    each = max(_pass_size(part) for part in law.sets.parts() if part.kind == "region")
    text = (
        f"at most {fields['most_passes']:,} passes over a set ({prefix.upper()}_MAX_PASSES), each"
        f" of at most {each:,} multiplications"
    )
    if law.settings["PLANS"]:
        text += (
            f" and one QP of {law.settings['MAX_UNKNOWNS']} unknowns and {fields['pool_size']} rows"
        )
    return f"{text}. A step that no limit holds back makes one pass."


def _pass_size(region: Struct) -> int:
    width: Any = region.fields["width"]
    total = 0
    for part in region.parts():
        own: Any = part.fields
        if part.kind == "monomial_rows":
            total += own["monomials"] * (own["count"] + 7 + 3 * own["degree"])
        elif part.kind == "hull_rows":
            total += 3 * own["count"] * own["line_count"] * (width + 1)
        elif part.kind == "factored_rows":
            total += 2 * own["maps"].size + 3 * own["count"] * own["value"].fields["factors"].size
        elif part.kind == "repeated_rows":
            total += 2 * own["steps"] * own["decaying"] * (own["decaying"] + own["seen"])
        elif part.kind == "repeated_limit":
            formula, length = own["value"].fields, own["middle"].shape[1]
            view = 2 * formula["outputs"] * (length + own["rank"]) + 3 * formula["factors"].size
            total += (int(own["ends"].sum()) + _WITH_BOUNDS * own["steps"]) * view
    return total


def _evaluations(law: CLaw) -> str:
    fields: Any = law.sets.fields
    tape, references = fields["loop"][0].fields, fields["references"]
    # Each measure of a sliding step has a quarter of the budget, and a tube ends its period.
    most = fields["budget"] * (4 + references * fields["sliding"]) // 4
    most += 4 * (5 + 4 * tape["tick_count"]) * (references + 2)
    search = ", and a search for the target when r changes" if references > 1 else ""
    return (
        f"at most {most:,} enclosures of the loop's {tape['operation_count']} operations{search}."
        " A step with v at its target makes none."
    )
