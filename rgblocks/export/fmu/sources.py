"""An FMU's folder of sources."""

from __future__ import annotations

import hashlib
import re
import uuid
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import resources

from rgblocks.building.c_syntax import defines, number
from rgblocks.export.c_text import string
from rgblocks.export.fmu import c_parts
from rgblocks.export.fmu.contents import Contents

NO_PREFIX = "NO_FUNCTION_PREFIX"
_INCLUDE = re.compile(r'^#include "(.*)"', re.MULTILINE)


@dataclass(frozen=True)
class Sources:
    """The `units` are compiled, and include the other `files`. The `token` follows their text."""

    files: dict[str, str]
    units: list[str]
    token: str


def sources(contents: Contents, fmi: str, identifier: str) -> Sources:
    parts = ["fmu_instance.h", "fmu_messages.c", contents.engine, "fmu_instance.c", "fmu_saving.c"]
    main = "\n".join(f'#include "{name}"' for name in (*parts, f"fmu_fmi{fmi[0]}.c"))
    units = {"unit_fmi.c": main, **contents.units}
    own = (f for f in resources.files(__package__).iterdir() if f.name.endswith((".c", ".h")))
    known = {file.name: file.read_text(encoding="utf-8") for file in own} | contents.files
    known |= {name: f'#include "fmu_names.h"\n\n{text}\n' for name, text in units.items()}
    known["fmu_variables.h"] = _variables(contents)
    files = _included(units, known)
    digest = hashlib.sha256(repr(sorted(files.items())).encode()).digest()
    token = f"{{{uuid.UUID(bytes=digest[:16])}}}"
    shared = sorted({n for text in files.values() for n in re.findall(r"\brg_\w+", text, re.ASCII)})
    macros = {"TOKEN": f'"{token}"', "FUNCTION_PREFIX": f"{identifier}_"}
    macros |= {name: f"{identifier}_{digest[:4].hex()}_{name}" for name in shared}
    files["fmu_names.h"] = (
        "/* Names of this FMU's own, so that it can be linked or loaded beside any other. */\n"
        f"{defines(macros)}\n"
    )
    return Sources(files, list(units), token)


def _included(units: Iterable[str], known: dict[str, str]) -> dict[str, str]:
    found, pending = {}, list(units)
    while pending:
        if (name := pending.pop()) in known and name not in found:
            found[name] = known[name]
            pending += _INCLUDE.findall(known[name])
    return found


def _variables(contents: Contents) -> str:
    macros = {"VARIABLES": len(contents.variables), "GOVERNOR_ONLY": int(contents.governor_only)}
    rows = (
        f"{{{string(v.name)}, {v.causality.upper()}, {v.type.upper()},"
        f" {', '.join(map(number, (float(v.start), v.lower, v.upper)))}}}"
        for v in contents.variables
    )
    table = c_parts.table("variable", "variables", rows)
    return f"{defines(macros | contents.macros)}\n\n{table}\n"
