"""Everything that compiling a diagram yields, without the conveniences."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from rgblocks.compiler.caveats import inexact_claims
from rgblocks.compiler.certificate import Certificate
from rgblocks.compiler.extraction import open_loop
from rgblocks.compiler.loop import Loop
from rgblocks.compiler.methods import METHODS, certify
from rgblocks.compiler.options import Options
from rgblocks.compiler.task import Task
from rgblocks.errors import DiagramError, RgblocksError, require_choice
from rgblocks.modeling.diagram import BlockGraph
from rgblocks.modeling.flatten import flatten
from rgblocks.modeling.governor import ENFORCEMENTS
from rgblocks.modeling.system import GovernorPorts, System
from rgblocks.sets.lp import SOLVERS
from rgblocks.sets.redundancy import Progress

_MAX_OPEN_LOOP_STATES = 200


@dataclass(frozen=True, eq=False)
class Compiled:
    """A diagram, its flat system and, if it has a governor, what was `proved` of that."""

    diagram: BlockGraph
    system: System
    options: Options
    proved: Certificate | None = None

    @property
    def certificate(self) -> Certificate:
        if self.proved is None:
            raise DiagramError(
                f"Diagram {self.system.name!r} has no governor, so it has no admissible set. Add a"
                " blocks.ReferenceGovernor between the reference and the loop."
            )
        return self.proved

    @property
    def ports(self) -> GovernorPorts:
        return self.certificate.ports

    @cached_property
    def loop(self) -> Loop:
        if self.proved is not None:
            return self.proved.loop
        return open_loop(flatten(self.diagram, design_models=True, earlier=self.system))

    @cached_property
    def loop_or_reason(self) -> Loop | str:
        """For summaries and files: the loop, or why a diagram without a governor shows none."""
        if self.proved is None and len(self.system.states) > _MAX_OPEN_LOOP_STATES:
            return f"not worked out for over {_MAX_OPEN_LOOP_STATES} states"
        try:
            return self.loop
        except RgblocksError as error:
            return str(error)

    def with_caveats(self, caveats: Iterable[str]) -> Compiled:
        every = tuple(dict.fromkeys([*self.certificate.caveats, *caveats]))
        if every == self.certificate.caveats:
            return self
        return dataclasses.replace(
            self, proved=dataclasses.replace(self.certificate, caveats=every)
        )


def flattened(diagram: BlockGraph, enforce: str | None, method: str, solver: str) -> Compiled:
    """The diagram with its options checked and its blocks traced, and nothing proved yet."""
    if enforce is not None:
        require_choice("enforce", enforce, ENFORCEMENTS)
    require_choice("method", method, METHODS)
    require_choice("solver", solver, SOLVERS)
    own = diagram.copy()
    system = flatten(own)
    default = system.governor.block.enforce if system.governor else "always"
    return Compiled(own, system, Options(enforce or default, method, solver))


def proved(compiled: Compiled, progress: Progress) -> Compiled:
    system = compiled.system
    if system.governor is None:
        return compiled
    task = Task(compiled.diagram, system, system.governor, compiled.options, progress)
    certificate = certify(task)
    done = dataclasses.replace(compiled, system=certificate.system, proved=certificate)
    return done.with_caveats(inexact_claims(system))
