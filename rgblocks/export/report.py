"""One self-contained HTML page on a run, and the fragments that notebooks show."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape

from rgblocks.compiler.summary import Summary
from rgblocks.export.text import Cells, constraint_cells, remarks
from rgblocks.simulation.run import RunRecord

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2rem; border-bottom: 1px solid #d5dae1; font-size: 1.2rem }
table { border-collapse: collapse } .scroll { overflow-x: auto }
th, td { padding: .25rem .7rem; text-align: left; vertical-align: top }
th, .figures td { white-space: nowrap } thead th { border-bottom: 1px solid #8a93a0 }
.figures td + td, .figures th + th { text-align: right; font-variant-numeric: tabular-nums }
.verdict { padding: .6rem 1rem; border-left: 5px solid #1a7f4b; background: #eaf6ef }
.verdict.bad { border-color: #c0392b; background: #fbecea }
figure { margin: 1rem 0 } svg { max-width: 100%; height: auto }
"""


def table_html(cells: Cells) -> str:
    header, rows = cells
    head = "".join(f"<th>{escape(title)}</th>" for title in header)
    body = "".join(f"<tr>{''.join(f'<td>{escape(c)}</td>' for c in row)}</tr>" for row in rows)
    table = f'<table class="figures"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'
    return f'<div class="scroll">{table}</div>'


def summary_html(summary: Summary) -> str:
    rows = (
        f'<tr><th>{escape(title)}</th><td style="text-align: left">'
        f"{'<br>'.join(map(escape, lines))}</td></tr>"
        for title, lines in summary.items()
    )
    return f"<table>{''.join(rows)}</table>"


def results_html(run: RunRecord) -> str:
    table = table_html(constraint_cells(run)) if run.constraints else ""
    return table + "".join(f"<p>{escape(remark)}</p>" for remark in remarks(run))


def report_html(
    run: RunRecord, summary: Summary, figures: Mapping[str, str], footer: Sequence[str]
) -> str:
    """`figures` are SVG elements by heading. The one headed "Diagram" comes first."""
    passed = [name for name, report in run.constraints.items() if report.violated]
    verdict = f"This run violated {', '.join(passed)}." if passed else "This run kept every limit."
    if run.stopped:
        verdict += f" It was {run.stopped}."
    if run.broken_assumptions:
        verdict += " It broke an assumption, so the guarantee does not cover it."
    tone = "verdict bad" if passed or run.broken_assumptions else "verdict"
    scenario = run.scenario
    settings = {
        "Time": [f"{run.duration:g} s, {len(run.t)} samples"],
        "Parameters": [f"{k} = {v:g}" for k, v in scenario.parameters.items()] or ["nominal"],
        "Start": [f"{k} = {v}" for k, v in scenario.x0.items()] or ["the blocks' own"],
        "Seed": [str(scenario.seed)],
        "Solver": [f"{scenario.solver}, rtol {scenario.rtol:g}"],
        "Engine": [run.engine],
        **({"Longest step": [f"{scenario.max_step:g} s"]} if scenario.max_step else {}),
        "Versions": [", ".join(footer)],
    }
    pictures = {title: f"<figure>{svg}</figure>" for title, svg in figures.items()}
    sections = {
        "Diagram": pictures.pop("Diagram", ""),
        "What is guaranteed and assumed": summary_html(summary),
        "Constraints": results_html(run),
        **pictures,
        "This run": summary_html(settings),
    }
    body = "\n".join(
        f"<h2>{escape(title)}</h2>\n{html}" for title, html in sections.items() if html
    )
    banner = f'<p class="{tone}">{escape(verdict)}</p>' if run.constraints else ""
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(run.name)}</title>\n<style>{_STYLE}</style>\n</head>\n"
        f"<body>\n<h1>{escape(run.name)}</h1>\n{banner}\n{body}\n</body>\n</html>\n"
    )
