"""Everything that compiling a diagram yields, without the conveniences."""

from __future__ import annotations

from functools import cached_property

from rgblocks.compiler.adversary import Adversary
from rgblocks.compiler.design import METHODS, Options, Sets, build_sets, design_of, linear_set
from rgblocks.compiler.extraction import governed_loop, open_loop
from rgblocks.compiler.loop import Loop
from rgblocks.compiler.moas import Moas
from rgblocks.errors import (
    DiagramError,
    EmptySetError,
    RgblocksError,
    UnboundedSetError,
    UnstableLoopError,
    require_choice,
)
from rgblocks.governors import Design, Governor
from rgblocks.modeling.diagram import BlockGraph
from rgblocks.modeling.flatten import flatten
from rgblocks.modeling.governor import ENFORCEMENTS
from rgblocks.modeling.system import GovernorPorts
from rgblocks.sets.linear import LinearSet
from rgblocks.sets.lp import SOLVERS
from rgblocks.sets.redundancy import Progress

_MAX_OPEN_LOOP_STATES = 200


class Compiled:
    """A diagram's flat system and loop and, once `build` has run, its sets."""

    def __init__(
        self,
        diagram: BlockGraph,
        enforce: str | None = None,
        method: str = "auto",
        solver: str = "auto",
    ) -> None:
        if enforce is not None:
            require_choice("enforce", enforce, ENFORCEMENTS)
        require_choice("method", method, METHODS)
        require_choice("solver", solver, SOLVERS)
        self.diagram = diagram.copy()
        self.system = flatten(self.diagram)
        own = self.system.governor.block.enforce if self.system.governor else "always"
        self.options = Options(enforce or own, method, solver)
        self.built: Sets | None = None

    def build(self, progress: Progress) -> None:
        if self.system.governor is None:
            return
        loop = self.loop
        try:
            self.built = build_sets(self.system, loop, self.options, progress)
        except (EmptySetError, UnboundedSetError, UnstableLoopError) as error:
            causes = "".join(f" The term {residual}." for residual in loop.residuals)
            remedy = " Cancel it in the controller, or narrow its signals' limits." * bool(causes)
            raise type(error)(f"{error}{causes}{remedy}") from None

    @cached_property
    def loop(self) -> Loop:
        if self.system.governor is not None:
            return governed_loop(self.system, every_tick=self.options.enforce == "samples")
        return open_loop(flatten(self.diagram, design_models=True))

    @cached_property
    def loop_or_reason(self) -> Loop | str:
        """For summaries and files: the loop, or why a diagram without a governor shows none."""
        if self.system.governor is None and len(self.system.states) > _MAX_OPEN_LOOP_STATES:
            return f"not worked out for over {_MAX_OPEN_LOOP_STATES} states"
        try:
            return self.loop
        except RgblocksError as error:
            return str(error)

    @property
    def ports(self) -> GovernorPorts:
        if self.system.governor is None:
            raise self._no_governor()
        return self.system.governor

    @property
    def sets(self) -> Sets:
        if self.built is None:
            raise self._no_governor()
        return self.built

    def _no_governor(self) -> DiagramError:
        return DiagramError(
            f"Diagram {self.system.name!r} has no governor, so it has no admissible set. Add a"
            " blocks.ReferenceGovernor between the reference and the loop."
        )

    @cached_property
    def design(self) -> Design:
        sets = self.sets
        return design_of(self.system, self.loop, sets)

    @cached_property
    def moas(self) -> Moas:
        return Moas(self.sets, self.design)

    @cached_property
    def linear_set(self) -> LinearSet:
        sets = self.sets
        return linear_set(self.system, self.loop, sets, self.options.solver)

    @cached_property
    def adversary(self) -> Adversary:
        return Adversary(self.loop, self.sets.target)

    @cached_property
    def _law(self) -> Governor:
        law: Governor = self.ports.block.law(self.design)
        return law

    def governor(self) -> Governor:
        return self._law.fresh()
