"""What a compiled model is, what it guarantees, and what that rests on."""

from __future__ import annotations

import math

import numpy as np
import sympy

from rgblocks.compiler.certificate import Certificate
from rgblocks.compiler.compiled import Compiled
from rgblocks.compiler.reference import fed_forward
from rgblocks.modeling.loop_starts import LoopStarts
from rgblocks.modeling.system import SCALED, Constraint

_LISTED = 12

Summary = dict[str, list[str]]


def summarise(compiled: Compiled) -> Summary:
    """Lines of text under short headings."""
    system = compiled.system
    sections = _loop(compiled)
    sections["Algebraic"] = LoopStarts(system).described()
    sections["Constraints"] = [_constraint(constraint) for constraint in system.constraints]
    sections["Shared"] = [
        f"{system.names[parameter]} is one parameter in {', '.join(users)}"
        for parameter, users in system.users.items()
        if len(users) > 1
    ]
    if (certificate := compiled.proved) is None:
        sections["Guaranteed"] = ["nothing: the diagram has no governor"]
    else:
        sections["Bounded"] = [str(residual) for residual in certificate.loop.residuals]
        sections["Governor"] = [type(certificate.ports.block).__name__]
        sections["Set"] = certificate.describe()
        sections["Unproved"] = list(certificate.caveats)
        sections["Aimed at" if certificate.caveats else "Guaranteed"] = [_promise(certificate)]
        sections["Assumed"] = _assumptions(certificate)
    return {title: lines for title, lines in sections.items() if lines}


def summary_text(name: str, summary: Summary) -> str:
    lines = [f"Model {name}"]
    for title, texts in summary.items():
        lines += [f"  {'' if i else title:<12} {text}" for i, text in enumerate(texts)]
    return "\n".join(lines)


def _listed(items: list[str]) -> list[str]:
    more = f" and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return [", ".join(items[:_LISTED]) + more] if items else []


def _loop(compiled: Compiled) -> Summary:
    loop = compiled.loop_or_reason
    if isinstance(loop, str):
        return {"States": _listed(list(compiled.system.state_groups)), "Poles": [loop]}
    poles = sorted(np.linalg.eigvals(loop.A), key=lambda p: -(abs(p) if loop.period else p.real))
    shown = [
        f"{p.real:.4g}" + (f" +- {p.imag:.4g}j" if p.imag else "") for p in poles if p.imag >= 0
    ]
    return {
        "States": _listed(loop.states),
        "Sampling": [f"every {loop.period:g} s" if loop.period else "continuous"],
        "Poles": _listed(shown),
    }


def _constraint(constraint: Constraint) -> str:
    lower = f"{constraint.lower:g} <= " if math.isfinite(constraint.lower) else ""
    upper = f" <= {constraint.upper:g}" if math.isfinite(constraint.upper) else ""
    unit = f"  [{constraint.unit}]" if constraint.unit else ""
    return f"{constraint.name}: {lower}{constraint.text}{upper}{unit}"


def _promise(certificate: Certificate) -> str:
    always = certificate.covers_all_times
    when = "at all times" if always else "at the sample instants only, not between them"
    if sources := fed_forward(certificate.system):
        return f"every constraint holds {when}, with {', '.join(sources)} as in the diagram"
    return f"every constraint holds {when}, for any reference"


def _assumptions(certificate: Certificate) -> list[str]:
    system, ports = certificate.system, certificate.ports
    lines = ["the blocks' equations are right, and the initial state has an admissible v"]
    ranges = [f"{name} in [{p.lower:g}, {p.upper:g}]" for name, p in system.parameters.items()]
    lines += [f"constant parameters: {', '.join(ranges)}"] if ranges else []
    used = {name for name, _ in certificate.loop.disturbances}
    lines += [f"disturbance {n.name} stays in {n.bounds}" for n in system.noises if n.name in used]
    for claim in system.surrogates:
        if claim.block in ports.loop:
            near = f"is within +-{claim.error:g} of" if claim.error else "exactly equals"
            lines.append(f"{system.names[claim.actual]} {near} its design model")
    lines += [
        f"{name} feeds the loop as well as the governor, and there it is not changed"
        for name in fed_forward(system)
    ]
    factors = {system.names[symbol].partition(SCALED)[0]: k for symbol, k in system.scales.items()}
    lines += [
        f"{name}{SCALED} is {name} times {sympy.sstr(factor, full_prec=False)}, which takes that"
        " parameter out of the block's output"
        for name, factor in factors.items()
    ]
    estimates = ports.block.estimate_bounds
    lines += [f"the estimate of {name} is off by at most {b}" for name, b in estimates.items()]
    lines.append(f"the governor reads {'every other' if estimates else 'the'} state exactly")
    return lines
