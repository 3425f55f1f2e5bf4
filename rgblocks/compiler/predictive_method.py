"""The predictive method: the loop's own equations, proved on line by a tube."""

from __future__ import annotations

import dataclasses

import numpy as np

from rgblocks.compiler.certificate import Certificate
from rgblocks.compiler.linearised import linearised_loop
from rgblocks.compiler.options import Options
from rgblocks.compiler.proof_method import ProofMethod, Verdict
from rgblocks.compiler.reference import initial_reference
from rgblocks.compiler.sets import Sets
from rgblocks.compiler.taping import TapedLoop, Taper
from rgblocks.compiler.task import Task, state_error
from rgblocks.errors import InputError
from rgblocks.governors import Prediction
from rgblocks.governors.predictive import target_for
from rgblocks.modeling.start import initial_state
from rgblocks.modeling.system import GovernorPorts, System
from rgblocks.sets.tube.atlas import Atlas
from rgblocks.sets.tube.prover import Prover
from rgblocks.sets.tube.region import METHOD, regions_of
from rgblocks.sets.tube.survey import Survey
from rgblocks.sets.tube.tuning import Tuner


class Predictive(ProofMethod):
    name = METHOD
    # The arithmetic operations that one tube may take.
    most_cost = 6e7

    def accepts(self, task: Task) -> Verdict:
        _require_held_command(task.ports, task.prediction)
        return Verdict(True)

    def apply(self, task: Task, choice: str) -> Certificate:
        system = task.scaled
        taped = Taper(system, task.options.always).taped()
        task.progress("following the steady states")
        x = initial_state(system, taped.symbols[: taped.tape.read])
        survey = Survey(taped.tape, x, initial_reference(system), task.ports.block.margin)
        atlas = Tuner(survey, self.most_cost, task.progress).atlas()
        certificate = predictive_certificate(system, taped, atlas, task.options, choice)
        certificate.governor()
        return certificate


class PredictiveIfQuick(Predictive):
    """For a loop that linear sets already govern."""

    most_cost = 8e6


def _require_held_command(ports: GovernorPorts, prediction: Prediction) -> None:
    if prediction.transient:
        raise InputError(
            f"Governor {ports.name!r} ({type(ports.block).__name__}) plans a transient, and the"
            " predictive method holds v. Use a CommandGovernor, or a ReferenceGovernor with"
            " decay=1."
        )


def predictive_certificate(
    system: System, taped: TapedLoop, atlas: Atlas, options: Options, choice: str
) -> Certificate:
    assert system.governor is not None
    tape, margin = taped.tape, system.governor.block.margin
    _require_held_command(system.governor, system.governor.block.prediction(tape.commands))
    exact = Prover(tape, atlas)
    target, rest = target_for(exact, margin, initial_reference(system), np.ones(tape.commands))
    rest = rest or exact.rest_under(target) or exact.station(atlas.nearest(target))
    region, steady = regions_of(exact, margin, target)
    sets = Sets(region, steady, target, prover=exact)
    if (error := state_error(system, taped.symbols[: tape.read])) is not None:
        prover = Prover(tape, atlas, error)
        sets = dataclasses.replace(
            sets, prover=prover, tightened=regions_of(prover, margin, target)[0]
        )
    return Certificate(system, linearised_loop(system, taped, rest), options, sets, choice)
