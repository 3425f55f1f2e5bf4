"""The API reference: pages that ask Sphinx for the docstring of everything public."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import re
from collections.abc import Iterable

from public_api import Entry, everything, exported, members, results

import rgblocks
from rgblocks import blocks, errors, governors, hints

# Titles for the block library's files, in the order of the page. Any other follows by its name.
BLOCK_GROUPS = {
    "sources": "Sources",
    "recorded": "Sources",
    "disturbances": "Disturbances and noise",
    "linear": "Linear dynamics",
    "integrator": "Linear dynamics",
    "imported": "Linear dynamics",
    "delays": "Holds and delays",
    "nonlinear": "Your own equations",
    "nonlinear_system": "Your own equations",
    "plants": "Plants",
    "controllers": "Controllers",
    "observers": "Observers and estimators",
    "estimators": "Observers and estimators",
    "arithmetic": "Arithmetic",
    "switching": "Switching",
    "friction": "Switching",
    "stopping": "Switching",
    "routing": "Routing",
    "governors": "Governors",
}
HINTS = {
    "Number": "One number, which may be an `Uncertain` or a formula of them.",
    "Numbers": "One such number, or a list or an array of them.",
    "Values": "The `x` or `u` of a block's method, whose values are read by name.",
    "Equations": "What a block's method returns: values by port or state.",
}


def heading(title: str, rule: str) -> str:
    return f"{title}\n{rule * len(title)}\n"


def directive(entry: Entry) -> str:
    if not inspect.isclass(entry.value):
        return f".. autofunction:: {entry.name}\n"
    if issubclass(entry.value, Exception):
        return f".. autoexception:: {entry.name}\n   :show-inheritance:\n"
    lines = [f".. autoclass:: {entry.name}{'' if entry.is_called else '()'}\n"]
    if dataclasses.is_dataclass(entry.value) and entry in results():
        fields = [f"``{field.name}``" for field in dataclasses.fields(entry.value)]
        lines.append(f"   :Fields: {', '.join(fields)}\n")
    for member in sorted(members(entry), key=lambda member: member.is_called):
        kind = "automethod" if member.is_called else "autoproperty"
        lines.append(f"   .. {kind}:: {member.name.rpartition('.')[2]}\n")
    return "\n".join(lines)


def page(title: str, introduction: str, groups: dict[str, Iterable[Entry]]) -> str:
    parts = [heading(title, "="), f"{introduction}\n"]
    for name, entries in groups.items():
        parts += [heading(name, "-") if name else "", *map(directive, entries)]
    return "\n".join(parts)


def block_groups() -> dict[str, list[Entry]]:
    groups: dict[str, list[Entry]] = {title: [] for title in BLOCK_GROUPS.values()}
    for entry in exported(blocks):
        file = entry.value.__module__.rpartition(".")[2]
        groups.setdefault(BLOCK_GROUPS.get(file, file.replace("_", " ").capitalize()), []).append(
            entry
        )
    return {title: entries for title, entries in groups.items() if entries}


def pages() -> dict[str, str]:
    """Each page's reStructuredText, by name."""
    main = [entry for entry in exported(rgblocks) if entry.value is not errors.RgblocksError]
    steps = (rgblocks.Diagram, rgblocks.Uncertain, rgblocks.Model, rgblocks.Run)
    main.sort(key=lambda entry: steps.index(entry.value) if entry.value in steps else len(steps))
    aliases = [
        f".. py:type:: {name}\n   :module: rgblocks.hints\n\n   {HINTS[name]}\n"
        for name in hints.__all__
    ]
    return {
        "rgblocks": page("rgblocks", "``import rgblocks as rg``", {"": main}),
        "blocks": page("rgblocks.blocks", blocks.__doc__, block_groups()),
        "results": page(
            "Handles and results",
            "What the public functions return. There is no need to import or construct these.",
            {"": results()},
        ),
        "governors": page("rgblocks.governors", governors.__doc__, {"": exported(governors)}),
        "errors": page("rgblocks.errors", errors.__doc__, {"": exported(errors)}),
        "hints": "\n".join([page("rgblocks.hints", hints.__doc__, {}), *aliases]),
    }


def as_rst(app, what, name, value, options, lines: list[str]) -> None:
    """Docstrings are written for help(): * and | are arithmetic, and a formula is indented."""
    marked: list[str] = []
    in_sections = in_formula = False
    unbroken = re.sub(r"`[^`]+`", lambda code: " ".join(code[0].split()), "\n".join(lines))
    for line in unbroken.split("\n"):
        in_sections |= bool(re.fullmatch(r"[A-Z]\w+:", line))
        if line.startswith("    ") and not in_sections and not in_formula and marked[-1:] == [""]:
            marked += [".. code-block:: text", ""]
            in_formula = True
        elif line and not line.startswith(" "):
            in_formula = False
        is_verbatim = in_formula or re.match(r"\s*(\*+\w+:|>>>)", line)
        marked.append(line if is_verbatim else _escaped(line))
    lines[:] = marked


def _escaped(line: str) -> str:
    def markup(found: re.Match[str]) -> str:
        code, following = found[1], found[2]
        if code is None:
            return "\\" + found[0]
        target = _targets().get(re.sub(r"^(rg|rgblocks)\.|\(\)$", "", code))
        shown = f":py:obj:`{code} <{target}>`" if target else f"``{code}``"
        # After code, reStructuredText wants a space; an escaped one is not shown.
        return f"{shown}\\ {following}" if following else shown

    return re.sub(r"`+([^`]+)`+([\w(\[]?)|[*|]", markup, line)


@functools.cache
def _targets() -> dict[str, str]:
    """Entries by the names that docstrings use. A lone lower-case word may be an argument."""
    targets: dict[str, str] = {}
    for entry in everything():
        parts = entry.name.split(".")[1:]
        for name in (".".join(parts[i:]) for i in range(len(parts))):
            if "." in name or re.match(r"[A-Z]\w\w", name):
                targets.setdefault(name, entry.name)
    return targets


def with_public_result(app, what, name, value, options, signature, result):
    """Of all annotations, show only a result that has an entry to link to."""
    classes = {e.value.__name__: e.name for e in everything() if inspect.isclass(e.value)}
    returned = getattr(value, "__annotations__", {}).get("return")
    return (signature, f"~{classes[returned]}") if returned in classes else None
