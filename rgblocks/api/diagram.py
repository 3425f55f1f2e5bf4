"""The diagram that users build."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rgblocks.analysis.cross_check import cross_check
from rgblocks.api.cautions import caution, with_claims_tried
from rgblocks.api.model import Model
from rgblocks.api.progress import status
from rgblocks.compiler.compiled import flattened, proved
from rgblocks.errors import SizeLimitError
from rgblocks.export.files import PathLike, write_file
from rgblocks.modeling.diagram import BlockGraph

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rgblocks.analysis.linear_model import LinearModel
    from rgblocks.analysis.linearisation import OperatingPoint


class Diagram(BlockGraph):
    """Blocks, the wires between them, and limits on their signals.

    `graph` is a networkx.MultiDiGraph with a node a block (attribute `block`) and an edge a wire
    (attribute `wire`).

    Args:
        name: The title of its drawings and reports. Default "diagram".
    """

    def compile(
        self, *, enforce: str | None = None, method: str = "auto", solver: str = "auto"
    ) -> Model:
        """Check the wiring and, if there is a governor, build its admissible set.

        Args:
            enforce: "always" keeps the limits at every instant, and "samples" at the ticks.
                Default None: the governor's own setting.
            method: How the set is proved: "lifted", "direct", "hull" or "predictive".
                Default "auto": chosen for the loop.
            solver: The LP engine, "cdd" or "highs". Default "auto": chosen for the problem.
        """
        with status(f"Compiling {self.name}") as progress:
            compiled = proved(flattened(self, enforce, method, solver), progress)
        if compiled.proved is not None:
            cross_check(compiled.proved)
        compiled = with_claims_tried(compiled)
        caution(compiled)
        return Model(compiled)

    def trim(
        self,
        targets: Mapping[str, object] | None = None,
        *,
        inputs: Sequence[str] | None = None,
        x0: Mapping[str, object] | None = None,
        u0: Mapping[str, object] | None = None,
        parameters: Mapping[str, float] | None = None,
    ) -> OperatingPoint:
        """A steady state, searched from x0 and u0.

        Args:
            targets: Values by signal name, which the `inputs` move to meet. Default None: the
                inputs stay where they are.
            inputs: The names of signals to cut loose. Default None: the sources' outputs.
            x0: Where the search starts, by state name. Default None: the blocks' own states.
            u0: The inputs' values, by name. Default None: those at t = 0.
            parameters: Values of uncertain parameters, by name. Default None: nominal.
        """
        from rgblocks.analysis.linearisation import OpenedDiagram

        return OpenedDiagram(self, inputs, x0 or {}, u0 or {}, parameters or {}).trim(targets or {})

    def linearize(
        self,
        point: OperatingPoint | None = None,
        *,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        x0: Mapping[str, object] | None = None,
        u0: Mapping[str, object] | None = None,
        parameters: Mapping[str, float] | None = None,
    ) -> LinearModel:
        """The linear model about a point. With any clock it is discrete, at their common period.

        Args:
            point: What trim() returned. Default None: the diagram's start.
            inputs: The names of signals to cut loose. Default None: those of `point`, or else the
                sources' outputs.
            outputs: The names of signals. Default None: the states.
            x0: States by name, in place of the point's. Default None: no changes.
            u0: Inputs by name, in place of the point's. Default None: no changes.
            parameters: Values of uncertain parameters, by name. Default None: those of `point`,
                or else nominal.
        """
        from rgblocks.analysis.linearisation import OpenedDiagram

        x, u = (
            {**(point.x if point else {}), **(x0 or {})},
            {**(point.u if point else {}), **(u0 or {})},
        )
        inputs = list(point.u) if point and inputs is None else inputs
        values = {**(point.parameters if point else {}), **(parameters or {})}
        return OpenedDiagram(self, inputs, x, u, values).linearise(outputs)

    def draw(self, path: PathLike | None = None, *, force: bool = False) -> Figure | Any:
        """A Matplotlib figure of the diagram.

        Args:
            path: A .svg, .png or .pdf file to save it to. One that ends in .dot or .mmd gets the
                graph as DOT or Mermaid text, and gives None. Default None: nothing is saved.
            force: Whether to overwrite that file. Default False.
        """
        text = {".dot": self.to_dot, ".mmd": self.to_mermaid}.get(Path(path or "").suffix.lower())
        if path is not None and text is not None:
            write_file(path, text(), force)
            return None
        from rgblocks.api.pictures import delivered
        from rgblocks.plotting.drawing.figure import diagram_figure

        return delivered(diagram_figure(self), path, force)

    def to_dot(self) -> str:
        """The graph in Graphviz's DOT language."""
        from rgblocks.export.graph_text import to_dot

        return to_dot(self)

    def to_mermaid(self) -> str:
        """The graph as a Mermaid flowchart."""
        from rgblocks.export.graph_text import to_mermaid

        return to_mermaid(self)

    def _repr_svg_(self) -> str | None:
        from rgblocks.plotting.canvas import svg_element

        try:
            return svg_element(self.draw())
        except SizeLimitError:
            return None
