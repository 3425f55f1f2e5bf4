"""A law's C as one text, with Python's constants and only the parts that its data needs."""

from __future__ import annotations

import functools
import re
from collections.abc import Mapping
from importlib import resources

from rgblocks.building.c_syntax import defines
from rgblocks.building.structs import Header
from rgblocks.governors import base, command, planning, predictive, targets
from rgblocks.sets import hull_rows, redundancy, region
from rgblocks.sets.tube import prover, rests, steady
from rgblocks.sets.tube.kernel import prover_files

# A QP's answer is taken as it stands after so many passes for the rows that it breaks.
MAX_GATHERINGS = 20
# The rows that a QP may take in, for each unknown.
QP_ROUNDS = 20

_CONSTANTS = {
    redundancy: "TOLERANCE",
    region: "AIM_INSIDE FAR_OUTSIDE BLURRED BLUR VICINITY LONG_SEGMENT FIRST_RETREAT MAX_CUTS",
    hull_rows: "KINK",
    base: "STILL_INSIDE",
    planning: "FAR NEAR ROWS_PER_ROUND WIDENINGS RANDOM_STARTS"
    " THOROUGH_ROUNDS PATIENT_ROUNDS HASTY_ROUNDS",
    targets: "FROM_AFAR ON_EDGE FIRM_SHARE NEGLIGIBLE",
    command: "ROUNDS_A_STEP",
    predictive: "SHORTEST LONGEST CLOSE FIRST_LENGTH LEAPS BUDGETS_AT_A_RESET TARGET_ROUNDS_A_STEP"
    " RESTING_ROUNDS RIDGE FIRST_OFFSETS",
    prover: "CALL_COST",
    rests: "INFINITESIMAL NEWTON_STEPS NEWTON_HALVINGS",
    steady: "TARGET_ROUNDS FAR_STRIDES GRAIN FINEST",
}


def text_of(name: str) -> str:
    """One of this folder's files; or of the prover's, with those that it includes."""
    if name not in (files := prover_files()):
        return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")
    return re.sub(r'#include "(.*)"\n', lambda found: text_of(found[1]), files[name])


@functools.cache
def header_for(is_predictive: bool) -> Header:
    names = ("tube.h", "predictive.h") if is_predictive else ("design.h",)
    return Header("".join(map(text_of, names)))


def parts_for(law: str, settings: Mapping[str, int]) -> list[str]:
    """The files, in order, for the "scalar", "command" or "predictive" law."""
    several = settings["SEVERAL_REFERENCES"]
    if law == "predictive":
        wanted = {
            "prove.c predictive.h numbers.c rests.c prover.c": True,
            "qp.c steady.c": several,
            "predictive.c": True,
        }
    else:
        wanted = {
            "design.h numbers.c roots.c scan.c": True,
            "formula.c": settings["FACTORED_ROWS"] or settings["REPEATED_ROWS"],
            **{
                f"{kind.lower()}_rows.c": settings[f"{kind}_ROWS"]
                for kind in ("MONOMIAL", "FACTORED", "HULL", "REPEATED")
            },
            "region.c": True,
            "qp.c linearised.c planning.c": settings["PLANS"],
            "targets.c": several,
            f"base.c {law}.c": True,
            "resuming.c": settings["RESUMES"],
        }
    return [
        "law.h",
        *(name for names, needed in wanted.items() if needed for name in names.split()),
    ]


def law_source(law: str, settings: Mapping[str, int]) -> str:
    """law_reset() and law_step(), for any data that is within the `settings`."""
    body = "\n".join(map(text_of, parts_for(law, settings)))
    constants: dict[str, object] = {"MAX_GATHERINGS": MAX_GATHERINGS, "QP_ROUNDS": QP_ROUNDS}
    for module, names in _CONSTANTS.items():
        constants.update({name: getattr(module, name) for name in names.split()})
    words = set(re.findall(r"\b[A-Z_]+\b", body))
    macros = {
        name: f"{{{str(value)[1:-1]}}}" if isinstance(value, tuple) else value
        for name, value in {**constants, **settings, "PROVER_LINKAGE": "static"}.items()
        if name in words
    }
    return f"#include <float.h>\n#include <limits.h>\n\n{defines(macros)}\n\n{body}"
