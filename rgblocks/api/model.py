"""The compiled model that users hold."""

from __future__ import annotations

from typing import Any

from rgblocks.api.progress import status
from rgblocks.compiler.compiled import Compiled
from rgblocks.modeling.diagram import Diagram
from rgblocks.simulation.executor import Simulator
from rgblocks.simulation.governing import Control
from rgblocks.simulation.scenario import Scenario


class Model:
    def __init__(self, diagram: Diagram, **options: Any) -> None:
        self._compiled = Compiled(diagram, **options)
        with status(f"Compiling {diagram.name}") as progress:
            self._compiled.build(progress)
        self._simulator = Simulator(self._compiled.system)

    def simulate(self, t_end: float, **options: Any) -> Any:
        c = self._compiled
        control = None
        if c.system.governor:
            control = Control(lambda lane: c.governor(), c.loop.symbols, lambda *a: c.adversary(*a))
        return self._simulator.run(Scenario(t_end, **options), control)
