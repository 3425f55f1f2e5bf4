"""The scalar governor as C99: the fixed law in governor.c, filled in with one design's sets."""

from __future__ import annotations

import re
import textwrap
from importlib import resources
from typing import Any

import numpy as np

from rgblocks.compiler.compiled import Compiled
from rgblocks.compiler.reference import initial_reference
from rgblocks.compiler.summary import summarise
from rgblocks.errors import InputError, RgblocksError, SizeLimitError
from rgblocks.governors import Design, ScalarGovernor
from rgblocks.governors.base import STILL_INSIDE
from rgblocks.sets.redundancy import TOLERANCE
from rgblocks.sets.region import (
    AIM_INSIDE,
    FAR_OUTSIDE,
    FIRST_RETREAT,
    LONG_SEGMENT,
    MAX_CUTS,
    Region,
)
from rgblocks.sets.rows import FactoredRows, MonomialRows, Rows
from rgblocks.simulation.scenario import initial_values, parameter_values

MAX_NUMBERS = 2_000_000


def c_files(compiled: Compiled, prefix: str) -> dict[str, str | bytes]:
    if not isinstance(prefix, str) or not re.fullmatch(r"[a-z][a-z0-9_]{0,20}", prefix):
        raise InputError(f"prefix is {prefix!r}. Give a short lower-case C name, such as 'pitch'.")
    _require_exportable(compiled)
    design, loop, system = compiled.certificate.governor().design, compiled.loop, compiled.system
    regions = {"any_reference": design.region, "steady": design.steady}
    if design.home is not None:
        regions["fixed_set"] = design.home
    blocks = [block for region in regions.values() for block in region.blocks]
    _require_size(compiled, blocks)
    tables = [(b.basis.degree + 2) * _padded(len(b)) for b in blocks if isinstance(b, MonomialRows)]
    sizes = {
        "RG_STATES": len(loop.states),
        "RG_PERIOD": loop.period,
        "RG_PLAN": len(design.prediction.shift),
        "RG_WORK": max(tables, default=1),
    }
    names = ", ".join(map(_string, loop.states))
    fixed_set = "0" if design.home is None else "&fixed_set"
    data = [
        _defines(_constants(design, blocks)),
        f"const char *const {prefix}_state_names[{prefix.upper()}_STATES] = {{{names}}};",
        _array("plan_shift", design.prediction.shift),
        _array("plan_command", design.prediction.command),
        _array("way_points", design.way_points),
        *(_region(name, region) for name, region in regions.items()),
        f"static const region *const fixed_reference = {fixed_set};",
    ]
    start = initial_values(system, {}, parameter_values(system, {}))
    example = {
        "A": loop.A,
        "B": loop.B,
        "offset": loop.drift,
        "start": [start[s] for s in loop.symbols],
    }
    example_data = [_defines({"REFERENCE": float(initial_reference(system)[0])})]
    example_data += [_array(name, values) for name, values in example.items()]

    def prefixed(text: str) -> str:
        return re.sub(r"\bRG_", f"{prefix.upper()}_", re.sub(r"\brg_", f"{prefix}_", text))

    def filled(template: str, **parts: str) -> str:
        text = prefixed(resources.files(__package__).joinpath(template).read_text(encoding="utf-8"))
        return re.sub("@([A-Z]+)@", lambda found: parts[found[1]], text)

    return {
        "governor.h": filled("governor.h", ABOUT=_about(compiled), SIZES=prefixed(_defines(sizes))),
        "governor.c": filled("governor.c", DATA="\n\n".join(data)),
        "main.c": filled("main.c", DATA="\n".join(example_data)),
    }


def _require_exportable(compiled: Compiled) -> None:
    ports, law = compiled.ports, compiled.certificate.governor()
    label = f"Governor {ports.name!r} ({type(ports.block).__name__}) cannot be exported to C"
    if type(law) is not ScalarGovernor or any(hasattr(ScalarGovernor, name) for name in vars(law)):
        raise RgblocksError(
            f"{label}: only the scalar law can, unchanged, and its law is a {type(law).__name__}"
            f"{' with methods replaced' if type(law) is ScalarGovernor else ''}. Use"
            " blocks.ReferenceGovernor, or return a plain ScalarGovernor from law()."
        )
    prediction = law.design.prediction
    if prediction.width > 1:
        raise RgblocksError(
            f"{label}: it has {prediction.width} references, whose nearest safe value needs a QP."
            " Export a loop with one reference."
        )
    if not compiled.loop.states:
        raise RgblocksError(f"{label}: its loop has no states. A plain clamp on r will do.")


def _require_size(compiled: Compiled, blocks: list[Rows]) -> None:
    count = sum(np.size(value) for block in blocks for value in _arrays(block).values())
    if count > MAX_NUMBERS:
        raise SizeLimitError(
            f"The sets of {compiled.system.name!r} hold {count} numbers; the limit for C is"
            f" {MAX_NUMBERS}. Try method='lifted', a larger margin or a longer dt."
        )


def _constants(design: Design, blocks: list[Rows]) -> dict[str, Any]:
    factored = [block for block in blocks if isinstance(block, FactoredRows)]
    return {
        "FIXED_TARGET": float(design.home_target[0]),
        "TARGET_TOLERANCE": float(design.target_tolerance[0]),
        "WAY_POINTS": len(design.way_points),
        "ESTIMATED": int(design.estimated),
        "TOLERANCE": TOLERANCE,
        "AIM_INSIDE": AIM_INSIDE,
        "STILL_INSIDE": STILL_INSIDE,
        "FAR_OUTSIDE": FAR_OUTSIDE,
        "LONG_SEGMENT": LONG_SEGMENT,
        "FIRST_RETREAT": FIRST_RETREAT,
        "MAX_CUTS": MAX_CUTS,
        "MAX_DEGREE": max(block.basis.degree for block in blocks),
        "MAX_MONOMIALS": max(max(len(block.basis), block.basis.degree + 1) for block in blocks),
        "MAX_OUTPUTS": max((len(block.maps) for block in factored), default=1),
        "MAX_POLYNOMIALS": max((len(block.polynomials) for block in factored), default=1),
    }


def _padded(rows: int) -> int:
    """The C works on eight rows at a time."""
    return rows + -rows % 8


def _arrays(block: Rows) -> dict[str, Any]:
    if isinstance(block, MonomialRows):
        repeated = np.pad(block.matrix, ((0, _padded(len(block)) - len(block)), (0, 0)), "edge")
        return {"factors": block.basis.factors, "coefficients": repeated.T}
    rest = {name: getattr(block, name) for name in ("maps", "weights", "signs", "bounds")}
    return {"factors": block.basis.factors, "coefficients": block.polynomials, **rest}


def _region(name: str, region: Region) -> str:
    lines, entries = [], []
    for i, block in enumerate(region.blocks):
        arrays = {key: value for key, value in _arrays(block).items() if value.size}
        lines += [_array(f"{name}{i}_{key}", value) for key, value in arrays.items()]
        counts = {
            "count": _padded(len(block)),
            "monomials": len(block.basis),
            "degree": block.basis.degree,
        }
        if isinstance(block, FactoredRows):
            counts["outputs"], counts["count"] = block.maps.shape[:2]
            counts.update(polynomials=len(block.polynomials), sides=len(block.signs))
        fields = {**counts, **{key: f"{name}{i}_{key}" for key in arrays}}
        entries.append(
            f"    {{{', '.join(f'.{key} = {value}' for key, value in fields.items())}}},"
        )
    if entries:
        lines += [f"static const block {name}_blocks[] = {{", *entries, "};"]
    own = {
        "frame": region.frame,
        "origin": region.origin,
        "lower": region.box.lower,
        "upper": region.box.upper,
        "widths": region.widths,
        "rounding": region.rounding,
    }
    lines += [_array(f"{name}_{key}", value) for key, value in own.items()]
    sizes = [*region.frame.shape[::-1], len(entries), f"{name}_blocks" if entries else 0]
    parts = ", ".join([*map(str, sizes), *(f"{name}_{key}" for key in own)])
    return "\n".join([*lines, f"static const region {name} = {{{parts}}};"])


def _array(name: str, values: Any) -> str:
    flat = np.ravel(values)
    items = list(map(repr, flat.tolist())) or ["0"]
    rows = ("    " + ", ".join(items[i : i + 4]) for i in range(0, len(items), 4))
    kind = "int" if flat.dtype.kind == "i" else "double"
    return f"static const {kind} {name}[] = {{\n" + ",\n".join(rows) + "\n};"


def _defines(values: dict[str, Any]) -> str:
    return "\n".join(
        f"#define {name} ({value!r})" if value < 0 else f"#define {name} {value!r}"
        for name, value in values.items()
    )


def _string(text: str) -> str:
    """A C string literal. Octal escapes leave no room for trigraphs or other encodings."""
    plain = re.compile(rb"[\w .\[\]<>=+-]")
    parts = (chr(b) if plain.match(bytes([b])) else f"\\{b:03o}" for b in text[:1000].encode())
    return f'"{"".join(parts)}"'


def _about(compiled: Compiled) -> str:
    """The lines of the header's comment, with nothing in them that could end it."""
    summary = summarise(compiled)
    lines = [f"Diagram: {compiled.system.name}"]
    lines += [f"x[{i}]: {name}" for i, name in enumerate(compiled.loop.states)]
    for title in ("Constraints", "Unproved", "Aimed at", "Guaranteed", "Assumed"):
        lines += [f"{title}: {line}" for line in summary.get(title, [])]
    wrapped = []
    for line in lines:
        printable = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)
        inert = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", r"\\", printable)
        wrapped += textwrap.wrap(inert, 94, subsequent_indent="    ")
    return "\n".join(f" * {line}" + "." * line.endswith("\\") for line in wrapped)
