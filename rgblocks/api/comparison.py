"""Variants of a loop on one scenario, side by side."""

from __future__ import annotations

import math
from collections.abc import Mapping
from html import escape
from typing import Any

from rgblocks.analysis.measures import overshoot, set_size, settling_time, tracking_state
from rgblocks.api.diagram import Diagram
from rgblocks.api.model import Model
from rgblocks.api.run import Run
from rgblocks.api.table import Table
from rgblocks.errors import InputError, RgblocksError
from rgblocks.export.files import PathLike
from rgblocks.export.text import remarks
from rgblocks.modeling.uncertain import finite_number
from rgblocks.simulation.scenario import Scenario


class Comparison:
    """What `compare()` returns.

    Attributes:
        table: A row a variant, with its settling time in s, its overshoot in %, each constraint's
            margin, whether any was violated, and the size of its set.
        runs: Each variant's `Run`, by name.
        signal: The name of the signal that was measured.
    """

    def __init__(self, table: Table, runs: dict[str, Run], signal: str) -> None:
        self.table, self.runs, self.signal = table, runs, signal

    def plot(self, path: PathLike | None = None, *, force: bool = False) -> Any:
        """A Matplotlib figure of the runs overlaid.

        Args:
            path: A .png, .svg or .pdf file to save it to. Default None: it is not saved.
            force: Whether to replace a file that exists. Default False.
        """
        from rgblocks.api.pictures import delivered
        from rgblocks.plotting.runs import runs_figure

        return delivered(runs_figure(self.runs, ", ".join(self.runs), [self.signal]), path, force)

    def _remarks(self) -> list[str]:
        return [f"{name}: {text}" for name, run in self.runs.items() for text in remarks(run)]

    def __repr__(self) -> str:
        return "\n".join([f"Response of {self.signal}", repr(self.table), *self._remarks()])

    def _repr_html_(self) -> str:
        from rgblocks.plotting.canvas import svg_element

        title = f"<p>Response of {escape(self.signal)}</p>"
        notes = "".join(f"<p>{escape(text)}</p>" for text in self._remarks())
        return title + self.table._repr_html_() + notes + svg_element(self.plot())


def compare(
    variants: Mapping[str, Diagram | Model],
    t_end: float,
    *,
    signal: str | None = None,
    band: float = 0.02,
    **settings: Any,
) -> Comparison:
    """Run several loops on one scenario, and measure their responses.

    The set size is the area of the pairs (s, v) for which v is admissible with the loop at rest
    under s.

    Args:
        variants: Diagrams or compiled models, by name.
        t_end: The length of each run, in s.
        signal: The scalar signal to measure, as in "plant.y[0]". Default None: the state that
            follows the reference.
        band: The signal has settled once it stays within this fraction of its step. Default 0.02.
        **settings: Other arguments of `Model.simulate`, for every variant.
    """
    if not isinstance(variants, Mapping) or not variants:
        raise InputError("compare() takes a dict of name: diagram. Give at least one.")
    if not 0 < finite_number(band, "band") < 1:
        raise InputError(f"band is {band!r}. Give a fraction between 0 and 1.")
    Scenario.of(
        t_end, {key: value for key, value in settings.items() if key not in ("reference", "engine")}
    )
    models, runs = {}, {}
    for name, variant in zip(map(str, variants), variants.values(), strict=True):
        if not isinstance(variant, Diagram | Model):
            raise InputError(f"Variant {name!r} is {variant!r}. Give a diagram or a model.")
        try:
            models[name] = variant.compile() if isinstance(variant, Diagram) else variant
            runs[name] = models[name].simulate(t_end, **settings)
        except RgblocksError as error:
            error.args = (f"Variant {name!r}: {error}",)
            raise
    signal = signal or _shared_signal(models, runs)
    rows = []
    for name, run in runs.items():
        y = run[signal]
        if y.ndim != 1:
            raise InputError(f"signal={signal!r} is a vector. Pick an element, as in {signal}[0].")
        margins = {f"{key} margin": report.margin for key, report in run.constraints.items()}
        response = {"settling time": settling_time(run.t, y, band), "overshoot %": overshoot(y)}
        if run.stopped:  # both are measured against a final value, which it has not reached
            response = dict.fromkeys(response, math.nan)
        if any(other.stopped for other in runs.values()):
            response["duration"] = run.duration
        size = set_size(models[name]._compiled)
        rows.append(
            {"variant": name, **response, **margins, "violated": run.violated, "set size": size}
        )
    return Comparison(Table.from_rows(rows), runs, signal)


def _shared_signal(models: Mapping[str, Model], runs: Mapping[str, Run]) -> str:
    shared = set.intersection(*(set(run.columns()) for run in runs.values()))
    for model in models.values():
        if (name := tracking_state(model._compiled)) in shared:
            return str(name)
    raise InputError(
        f"Say which signal to measure, with signal=: one of {', '.join(sorted(shared))}."
    )
