"""The scalar governor as C99: the fixed law, with one design's sets."""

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
from rgblocks.governors import ScalarGovernor
from rgblocks.governors.c_law import (
    Struct,
    design_struct,
    is_plain_scalar,
    law_sizes,
    law_source,
    work_size,
)
from rgblocks.modeling.start import initial_state

MAX_NUMBERS = 2_000_000


def c_files(compiled: Compiled, prefix: str) -> dict[str, str | bytes]:
    if not isinstance(prefix, str) or not re.fullmatch(r"[a-z][a-z0-9_]{0,20}", prefix):
        raise InputError(f"prefix is {prefix!r}. Give a short lower-case C name, such as 'pitch'.")
    _require_exportable(compiled)
    design, loop, system = compiled.certificate.governor().design, compiled.loop, compiled.system
    sets = design_struct(design)
    _require_size(compiled, sets)
    sizes = {
        "RG_STATES": len(loop.states),
        "RG_PERIOD": loop.period,
        "RG_PLAN": len(design.prediction.shift),
        "RG_WORK": work_size(design),
    }
    names = ", ".join(map(_string, loop.states))
    data = [
        f"const char *const {prefix}_state_names[{prefix.upper()}_STATES] = {{{names}}};",
        *_definitions("sets", [sets]),
    ]
    example = {
        "A": loop.A,
        "B": loop.B,
        "offset": loop.drift,
        "start": initial_state(system, loop.symbols).tolist(),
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
        "governor.c": filled(
            "governor.c", LAW=law_source(law_sizes(design)), DATA="\n\n".join(data)
        ),
        "main.c": filled("main.c", DATA="\n".join(example_data)),
    }


def _require_exportable(compiled: Compiled) -> None:
    ports, law = compiled.ports, compiled.certificate.governor()
    label = f"Governor {ports.name!r} ({type(ports.block).__name__}) cannot be exported to C"
    if not is_plain_scalar(law):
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


def _numbers_in(struct: Struct) -> int:
    return sum(
        sum(map(_numbers_in, value)) if isinstance(value, list) else np.size(value)
        for value in struct.fields.values()
    )


def _require_size(compiled: Compiled, sets: Struct) -> None:
    count = _numbers_in(sets)
    if count > MAX_NUMBERS:
        raise SizeLimitError(
            f"The sets of {compiled.system.name!r} hold {count} numbers; the limit for C is"
            f" {MAX_NUMBERS}. Try method='lifted', a larger margin or a longer dt."
        )


def _definitions(name: str, structs: list[Struct]) -> list[str]:
    """An array of the structs, after all that they point to."""
    found, entries = [], []
    for i, struct in enumerate(structs):
        fields = []
        for key, value in struct.fields.items():
            own = f"{name}{i if len(structs) > 1 else ''}_{key}"
            if isinstance(value, int | float):
                fields.append(f".{key} = {value!r}")
            elif isinstance(value, list) and value:
                found += _definitions(own, value)
                fields.append(f".{key} = {own}")
            elif np.size(value):  # type: ignore[arg-type]
                found.append(_array(own, value))
                fields.append(f".{key} = {own}")
        entries.append(
            textwrap.fill(
                f"{{{', '.join(fields)}}},",
                100,
                initial_indent="    ",
                subsequent_indent="     ",
                break_on_hyphens=False,
            )
        )
    return [*found, "\n".join([f"static const {structs[0].kind} {name}[] = {{", *entries, "};"])]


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
    return "\n".join(f" * {line}." if line.endswith("\\") else f" * {line}" for line in wrapped)
