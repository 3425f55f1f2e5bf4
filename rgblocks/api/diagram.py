"""The diagram that users build."""

from __future__ import annotations

from rgblocks.api.model import Model
from rgblocks.modeling import diagram


class Diagram(diagram.Diagram):
    """Blocks, the wires between them, and limits on their signals.

    `graph` is a networkx.MultiDiGraph with a node a block (attribute `block`) and an edge a wire
    (attribute `wire`).
    """

    def compile(
        self, *, enforce: str | None = None, method: str = "auto", solver: str = "auto"
    ) -> Model:
        """Check the wiring and, if there is a governor, build its admissible set.

        `enforce` ("always" or "samples") overrides the governor's own setting. `method` is "auto",
        "lifted" or "direct", and `solver` picks the LP engine: "auto", "cdd" or "highs".
        """
        return Model(self, enforce=enforce, method=method, solver=solver)
