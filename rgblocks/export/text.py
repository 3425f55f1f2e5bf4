"""Results as plain text, for the terminal and for print()."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence

from rgblocks.simulation.run import ConstraintReport, RunRecord

Cells = tuple[list[str], list[list[str]]]


def number_text(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value + 0.0:.6g}"
    return str(value)


def table_text(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for i, title in enumerate(header):
        table.add_column(Text(title), justify="right" if i else "left", no_wrap=True)
    for row in rows:
        table.add_row(*map(Text, row))
    text = io.StringIO()
    # Wide enough that no figure is ever cut short.
    Console(file=text, width=10_000, color_system=None, force_jupyter=False).print(table)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines()).replace("─", "-")


def verdict(report: ConstraintReport) -> str:
    if report.violated_at_samples:
        return "VIOLATED"
    return "VIOLATED between samples" if report.violated else "kept"


def constraint_cells(run: RunRecord) -> Cells:
    header = ["constraint", "unit", "lower", "min", "max", "upper", "margin", "result"]
    return header, [
        [name, c.unit, *map(number_text, (c.lower, c.min, c.max, c.upper, c.margin)), verdict(c)]
        for name, c in run.constraints.items()
    ]


def remarks(run: RunRecord) -> list[str]:
    broken = [f"Broken assumption: {text}." for text in run.broken_assumptions]
    return broken + [f"Note: {text}." for text in run.notes]


def run_text(run: RunRecord) -> str:
    lines = [f"Run of {run.name}: {run.duration:g} s, {len(run.t)} samples"]
    lines += [table_text(*constraint_cells(run))] if run.constraints else []
    return "\n".join(lines + remarks(run))
