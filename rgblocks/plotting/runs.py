"""Runs against time: one alone, several overlaid, or the envelope of a sweep."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rgblocks.errors import InputError
from rgblocks.plotting.canvas import (
    LIMIT_COLOUR,
    MAX_PANELS,
    colour,
    draw_limits,
    label_panel,
    legend_above,
    literal,
    stacked_axes,
)
from rgblocks.sets.polynomials import Array
from rgblocks.simulation.run import ConstraintReport, RunRecord
from rgblocks.simulation.sweep import Envelope


def runs_figure(
    runs: Mapping[str, RunRecord], title: str, signals: Sequence[str] | None = None
) -> Figure:
    """Panels for r and v, for `signals`, and for each constraint with its limits."""
    first = next(iter(runs.values()))
    governed = any(run.governor for run in runs.values())
    constraints = list({name: None for run in runs.values() for name in run.constraints})
    if signals is None:
        signals = [] if constraints else _outputs(first)[:6]
    shown = constraints[:MAX_PANELS]
    if len(signals) > MAX_PANELS:
        raise InputError(f"A plot holds up to {MAX_PANELS} signals. Choose fewer.")
    if len(shown) < len(constraints):
        title += f" (the first {len(shown)} of {len(constraints)} constraints)"
    figure, axes = stacked_axes(max((1 if governed else 0) + len(signals) + len(shown), 1), title)
    panels = iter(axes)
    if governed:
        _commands(next(panels), runs)
    for name in signals:
        panel = next(panels)
        for i, (label, run) in enumerate(runs.items()):
            _trace(panel, run, run[name], label or name, shade=i, held=name in run.held)
        label_panel(panel, name, first.units.get(name.partition("[")[0], ""))
    for name in shown:
        _constraint(next(panels), name, runs)
    for panel in axes:
        if len(panel.get_legend_handles_labels()[0]) > 1:
            legend_above(panel)
    return figure


def _outputs(run: RunRecord) -> list[str]:
    """The signals, without states that only repeat an output."""
    distinct: dict[bytes, str] = {}
    for name, values in run.signals.items():
        distinct.setdefault(values.tobytes(), name)
    return list(distinct.values())


def _trace(
    panel: Axes, run: RunRecord, values: Array, label: str, *, shade: int, held: bool, **style: Any
) -> None:
    columns = values.reshape(len(run.t), -1).T
    for i, column in enumerate(columns[:8]):
        panel.plot(
            run.t,
            column,
            label=literal(label if len(columns) == 1 else f"{label}[{i}]"),
            drawstyle="steps-post" if held else "default",
            **{"color": colour(shade * len(columns) + i), "lw": 1.4, **style},
        )


def _commands(panel: Axes, runs: Mapping[str, RunRecord]) -> None:
    governed = [(i, label, run) for i, (label, run) in enumerate(runs.items()) if run.governor]
    first = governed[0][2]
    _trace(
        panel, first, first[f"{first.governor}.r"], "r", shade=0, held=True, color="#444444", ls=":"
    )
    for i, label, run in governed:
        _trace(panel, run, run[f"{run.governor}.v"], label or "v", shade=i, held=True)
    label_panel(panel, "r and v", first.units.get(f"{first.governor}.v", ""))


def _constraint(panel: Axes, name: str, runs: Mapping[str, RunRecord]) -> None:
    report: ConstraintReport | None = None
    marked = False
    for i, (label, run) in enumerate(runs.items()):
        if name not in run.constraints:
            continue
        report, values = run.constraints[name], run.constraint_values[name]
        _trace(panel, run, values, label or name, shade=i, held=False)
        unseen = 1e-3 * report.scale
        for t, peak, beyond in (
            (report.t_max, report.max, report.max - values.max(initial=-1e300)),
            (report.t_min, report.min, values.min(initial=1e300) - report.min),
        ):
            if beyond > unseen:
                outside = report.violated and not report.lower <= peak <= report.upper
                text = None if marked else "peak between samples"
                panel.plot(t, peak, "x", color=LIMIT_COLOUR if outside else colour(i), label=text)
                marked = True
    assert report is not None
    draw_limits(panel, report.lower, report.upper)
    label_panel(panel, name, report.unit)


def envelope_figure(envelope: Envelope, title: str) -> Figure:
    """The least and greatest value over all runs, at each logged time."""
    bands = envelope.bands[:MAX_PANELS]
    figure, axes = stacked_axes(max(len(bands), 1), title)
    for i, (panel, band) in enumerate(zip(axes, bands, strict=False)):
        low, high = envelope.low[:, i], envelope.high[:, i]
        panel.fill_between(
            envelope.t, low, high, color=colour(0), alpha=0.3, lw=0, label="all runs"
        )
        panel.plot(envelope.t, low, envelope.t, high, color=colour(0), lw=0.9)
        draw_limits(panel, band.lower, band.upper)
        label_panel(panel, band.name, band.unit)
        legend_above(panel)
    return figure
