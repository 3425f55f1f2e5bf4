"""What a compiled model is, what it guarantees, and what that rests on."""

from __future__ import annotations

import math

import numpy as np

from rgblocks.compiler.compiled import Compiled
from rgblocks.compiler.design import initial_reference
from rgblocks.modeling.system import Constraint

_LISTED = 12

Summary = dict[str, list[str]]


def summarise(compiled: Compiled) -> Summary:
    """Lines of text under short headings."""
    system = compiled.system
    sections = _loop(compiled)
    sections["Constraints"] = [_constraint(constraint) for constraint in system.constraints]
    if system.governor is None:
        sections["Guaranteed"] = ["nothing: the diagram has no governor"]
    else:
        sections["Bounded"] = [str(residual) for residual in compiled.loop.residuals]
        sections["Governor"] = [type(system.governor.block).__name__]
        sections["Set"] = _sets(compiled)
        sections["Guaranteed"] = [_guarantee(compiled)]
        sections["Assumed"] = _assumptions(compiled)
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


def _sets(compiled: Compiled) -> list[str]:
    sets = compiled.sets
    main = sets.main
    lines = [f"{main.method}, {len(main)} rows, horizon {main.horizon} ({sets.choice})"]
    target = ", ".join(f"{value:g}" for value in sets.target)
    if not np.array_equal(sets.target, initial_reference(compiled.system)):
        lines.append(f"r at t = 0 is not a safe steady value; the nearest is {target}")
    if sets.fixed_reference is not None:
        rows = len(sets.any_reference)
        lines.append(f"that is for r = {target}; any other r uses a direct set of {rows} rows")
    return lines


def _guarantee(compiled: Compiled) -> str:
    flows = any(segment.flow.any() for segment in compiled.loop.segments)
    always = compiled.options.enforce == "always" or not flows
    when = "at all times" if always else "at the sample instants only, not between them"
    return f"every constraint holds {when}, for any reference"


def _assumptions(compiled: Compiled) -> list[str]:
    system, ports = compiled.system, compiled.ports
    lines = ["the blocks' equations are right, and the initial state has an admissible v"]
    ranges = [f"{name} in [{p.lower:g}, {p.upper:g}]" for name, p in system.parameters.items()]
    lines += [f"constant parameters: {', '.join(ranges)}"] if ranges else []
    used = {name for name, _ in compiled.loop.disturbances}
    lines += [f"disturbance {n.name} stays in {n.bounds}" for n in system.noises if n.name in used]
    for claim in system.surrogates:
        if claim.block in ports.loop:
            near = f"is within +-{claim.error:g} of" if claim.error else "exactly equals"
            lines.append(f"{system.names[claim.actual]} {near} its design model")
    estimates = ports.block.estimate_bounds
    lines += [f"the estimate of {name} is off by at most {b}" for name, b in estimates.items()]
    lines.append(f"the governor reads {'every other' if estimates else 'the'} state exactly")
    return lines
