"""Claims of "no error" that cannot be true. A model that rests on one guarantees nothing."""

from __future__ import annotations

from rgblocks.modeling.system import Surrogate, System


def exact_claims(system: System) -> list[Surrogate]:
    """The design models in the governed loop that allow for no error."""
    assert system.governor is not None
    loop = system.governor.loop
    return [claim for claim in system.surrogates if claim.block in loop and not claim.error]


def has_memory(system: System, claim: Surrogate) -> bool:
    """Whether the block's real output depends on a delay or a state of its own."""
    own = {state.symbol for state in system.states if state.block == claim.block}
    own |= {delay.symbol for delay in system.delays if delay.block == claim.block}
    return bool(own & system.influencing([claim.actual], modelled=False, within=claim.block))


def inexact_claims(system: System) -> list[str]:
    """A delay equals no finite model, and a block with a memory equals no model without one."""
    delayed = {delay.block for delay in system.delays}
    dynamic = {state.block for state in system.states}
    return [
        inexact(claim.block)
        for claim in exact_claims(system)
        if has_memory(system, claim)
        and (claim.block in delayed or f"{claim.block}.model" not in dynamic)
    ]


def inexact(block: str) -> str:
    return (
        f"block {block!r} is only approximated by its design model, yet claims no error; give it"
        " an error= that bounds the difference"
    )
