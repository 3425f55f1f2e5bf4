"""What a run keeps of its model, so that it can be saved with it."""

from __future__ import annotations

import contextlib
import dataclasses

from rgblocks.compiler.compiled import Compiled
from rgblocks.compiler.summary import summarise
from rgblocks.errors import SizeLimitError, UnknownNameError
from rgblocks.export.description import describe, describe_block
from rgblocks.export.model_file import model_arrays
from rgblocks.export.report import report_html
from rgblocks.export.run_folder import versions
from rgblocks.export.stored import npz_bytes
from rgblocks.modeling.block import Block
from rgblocks.modeling.diagram import BlockGraph
from rgblocks.simulation.run import RunRecord


@dataclasses.dataclass(frozen=True, eq=False)
class ModelOrigin:
    """`shown` is the diagram that ran: the compiled one, with `reference` feeding its governor."""

    compiled: Compiled
    shown: BlockGraph
    reference: Block | None

    def entries(self) -> dict[str, object]:
        ranges = {
            name: {"nominal": p.nominal, "lower": p.lower, "upper": p.upper}
            for name, p in self.compiled.system.parameters.items()
        }
        return {
            "versions": versions(),
            "diagram": describe(self.compiled.diagram),
            "options": dataclasses.asdict(self.compiled.options),
            "reference": self.reference and describe_block(self.reference),
            "model": {"summary": summarise(self.compiled), "parameters": ranges},
        }

    def model(self) -> bytes:
        return npz_bytes(model_arrays(self.compiled))

    def report(self, run: RunRecord) -> str:
        from rgblocks.plotting.canvas import svg_element
        from rgblocks.plotting.drawing.figure import diagram_figure
        from rgblocks.plotting.runs import runs_figure
        from rgblocks.plotting.slices import slice_figure

        compiled, figures = self.compiled, {}
        if len(run.t):
            figures["Signals"] = runs_figure({"": run}, run.name)
        with contextlib.suppress(SizeLimitError):
            figures["Diagram"] = diagram_figure(self.shown)
        if compiled.proved is not None and compiled.loop.states and len(run.t):
            try:
                figures["Admissible set"] = slice_figure(compiled, None, None, {}, run)
            except UnknownNameError:
                # A design model's states are not logged, so there is no trajectory to draw.
                figures["Admissible set"] = slice_figure(compiled, None, None, {}, None)
        packages = [f"{name} {version}" for name, version in versions().items()]
        svgs = {title: svg_element(figure) for title, figure in figures.items()}
        return report_html(run, summarise(compiled), svgs, packages)
