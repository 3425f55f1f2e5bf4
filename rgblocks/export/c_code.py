"""A governor as C99: its law, its sets, an example and a self-test."""

from __future__ import annotations

import re
from importlib import resources

import numpy as np

from rgblocks.building.c_syntax import defines
from rgblocks.compiler.compiled import Compiled
from rgblocks.compiler.reference import initial_reference
from rgblocks.compiler.summary import summarise
from rgblocks.errors import InputError, RgblocksError, SizeLimitError
from rgblocks.export.c_footprint import footprint
from rgblocks.export.c_record import recorded
from rgblocks.export.c_text import Definitions, array, comment, string
from rgblocks.governors.c.laws import CLaw, c_law, is_plain
from rgblocks.governors.c.source import header_for, law_source
from rgblocks.modeling.start import initial_state

MAX_NUMBERS = 2_000_000
_WITHOUT_DATA = ("governor.mk", "selftest.h", "cortex_m.c", "cortex_m.ld")


def c_files(compiled: Compiled, prefix: str) -> dict[str, str | bytes]:
    """The whole folder."""
    files = governor_source(compiled, prefix)
    loop, system, record = compiled.loop, compiled.system, recorded(compiled)
    example = {
        "reference": initial_reference(system),
        "A": loop.A,
        "B": loop.B,
        "offset": loop.drift,
        "start": initial_state(system, loop.symbols),
    }
    selftest = [
        f"/* v is from {record.source}. */",
        array("record", record.rows),
        array("statuses", np.array(record.statuses), "unsigned char"),
        array("allowed", record.allowed),
    ]
    data = {"main.c": [array(*item) for item in example.items()], "selftest.c": selftest}
    files.update(
        {name: _filled(name, prefix, DATA="\n".join(texts)) for name, texts in data.items()}
    )
    return {**files, **{name: _filled(name, prefix) for name in _WITHOUT_DATA}}


def governor_source(compiled: Compiled, prefix: str) -> dict[str, str]:
    """governor.h, governor.c, and what they take in sizes.txt."""
    if not isinstance(prefix, str) or not re.fullmatch(r"[a-z][a-z0-9_]{0,20}", prefix):
        raise InputError(f"prefix is {prefix!r}. Give a short lower-case C name, such as 'pitch'.")
    law, loop, upper = _exportable(compiled), compiled.loop, prefix.upper()
    design = compiled.certificate.design
    sizes = {
        "STATES": len(loop.states),
        "REFERENCES": design.prediction.width,
        "PERIOD": loop.period,
        "PLAN": len(design.prediction.shift),
        "WORK": law.work,
    }
    macros = [defines({f"{upper}_{name}": value for name, value in sizes.items()})]
    if passes := law.sets.fields.get("most_passes"):
        macros += [
            "\n/* The passes over a set that a step may make. Any number keeps the limits. */",
            f"#ifndef {upper}_MAX_PASSES\n#define {upper}_MAX_PASSES {passes}\n#endif",
        ]
    each = f"[{upper}_REFERENCES]" if design.prediction.width > 1 else ""
    header = _filled(
        "governor.h", prefix, ABOUT=_about(compiled), SIZES="\n".join(macros), EACH=each
    )

    data = Definitions(header_for(law.name == "predictive"), {"most_passes": "RG_MAX_PASSES"})
    data.add("sets", [law.sets])
    names = ", ".join(map(string, loop.states)) or '""'
    count = f"{upper}_STATES + !{upper}_STATES"
    tables = "\n\n".join(data.texts)
    source = _filled(
        "governor.c",
        prefix,
        LAW=_apart_from(prefix, law_source(law.name, law.settings)),
        DATA=f"const char *const {prefix}_state_names[{count}] = {{{names}}};\n\n"
        + _apart_from(prefix, tables).replace("RG_MAX_PASSES", f"{upper}_MAX_PASSES"),
    )
    return {
        "governor.h": header,
        "governor.c": source,
        "sizes.txt": str(footprint(law, data.size, prefix)),
    }


def _template(name: str) -> str:
    return resources.files(__package__).joinpath("c_folder", name).read_text("utf-8")


def _filled(name: str, prefix: str, **parts: str) -> str:
    text = _prefixed(_apart_from(prefix, _template(name)), prefix)
    return re.sub("@([A-Z]+)@", lambda found: parts[found[1]], text)


def _prefixed(text: str, prefix: str) -> str:
    return re.sub(r"\bRG_", f"{prefix.upper()}_", re.sub(r"\brg_", f"{prefix}_", text))


def _apart_from(prefix: str, text: str) -> str:
    """The text with any private name changed that is a public one under this prefix."""
    public = {*re.findall(r"\b(?:rg|RG)_\w+", _template("governor.h")), "RG_PERIOD"}
    taken = {_prefixed(name, prefix) for name in public} - public
    return re.sub(rf"\b({'|'.join(sorted(taken))})\b", r"\1_", text) if taken else text


def _exportable(compiled: Compiled) -> CLaw:
    ports, governor = compiled.ports, compiled.certificate.governor()
    if not is_plain(governor):
        replaced = " with methods replaced" if is_plain(object.__new__(type(governor))) else ""
        raise RgblocksError(
            f"Governor {ports.name!r} ({type(ports.block).__name__}) cannot be exported to C: its"
            f" law is a {type(governor).__name__}{replaced}, which exists only in Python. Return a"
            " plain ScalarGovernor or CommandGovernor from law()."
        )
    law = c_law(governor)
    fields = (value for part in set(law.sets.parts()) for value in part.fields.values())
    count = sum(value.size for value in fields if isinstance(value, np.ndarray))
    if count > MAX_NUMBERS:
        raise SizeLimitError(
            f"The sets of {compiled.system.name!r} hold {count} numbers; the limit for C is"
            f" {MAX_NUMBERS}. Try another method, a larger margin or a longer dt."
        )
    return law


def _about(compiled: Compiled) -> str:
    summary = summarise(compiled)
    lines = [f"Diagram: {compiled.system.name}"]
    lines += [f"x[{i}]: {name}" for i, name in enumerate(compiled.loop.states)]
    for title in ("Constraints", "Unproved", "Aimed at", "Guaranteed", "Assumed"):
        lines += [f"{title}: {line}" for line in summary.get(title, [])]
    return comment(lines)
