"""Trying the design models that claim no error, on a short governed run."""

from __future__ import annotations

import dataclasses

import numpy as np

from rgblocks.analysis.metering import metered
from rgblocks.compiler.caveats import exact_claims, inexact
from rgblocks.compiler.certificate import Certificate
from rgblocks.errors import RgblocksError, SimulationError
from rgblocks.modeling.expressions import TIME, Positive, number
from rgblocks.modeling.system import Constraint, Equation
from rgblocks.simulation.executor import Simulator
from rgblocks.simulation.governing import GovernorBinding
from rgblocks.simulation.scenario import Scenario

_MOST_PERIODS = 120


def inexact_claims_seen(certificate: Certificate) -> list[str]:
    """A caveat for each block that strays from its model as r goes to one end, then the other."""
    system, ports, sets = certificate.system, certificate.ports, certificate.sets
    claims = [c for c in exact_claims(system) if inexact(c.block) not in certificate.caveats]
    if not claims:
        return []
    end = float(ports.clock.period) * min(2 * sets.main.horizon + 10, _MOST_PERIODS)
    wave = 1 - 2 * Positive(TIME - number(end / 2))
    widths = np.divide(
        1.0, sets.steady.crossings, out=np.ones(len(ports.r)), where=sets.steady.crossings > 0
    )
    ends = {
        r: number(at) + number(width) * wave
        for r, at, width in zip(ports.r, sets.target, widths, strict=True)
    }
    commands = {v: system.equations[v] for v in ports.v}
    watched = [expr for claim in claims for expr in (claim.actual - claim.model, claim.actual)]
    probe = dataclasses.replace(
        system,
        equations=system.equations
        | {v: Equation(e.expr.xreplace(ends), e.block, e.clock) for v, e in commands.items()},
        constraints=[Constraint(str(i), expr, -1.0, 1.0) for i, expr in enumerate(watched)],
        stops=[],
    )
    binding = GovernorBinding(certificate.governor, certificate.loop.symbols)
    try:
        run = Simulator(metered(probe)).run(Scenario(end, disturbances="none"), binding, "python")
    except RgblocksError as error:
        if not isinstance(error, SimulationError) or error.run is None:
            return []
        run = error.run
    reports = list(run.constraints.values())
    return [
        inexact(claim.block)
        for claim, gap, own in zip(claims, reports[::2], reports[1::2], strict=True)
        if max(gap.max, -gap.min) > 1e-6 * (own.max - own.min) + 1e-12 * max(own.max, -own.min)
    ]
