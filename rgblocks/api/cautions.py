"""Warning the user of what a compiled model cannot promise."""

from __future__ import annotations

import warnings

from rgblocks.analysis.claim_check import inexact_claims_seen
from rgblocks.analysis.cross_check import cross_check
from rgblocks.compiler.compiled import Compiled, proved_linearly
from rgblocks.errors import RgblocksError, RgblocksWarning


def with_claims_tried(compiled: Compiled) -> Compiled:
    if compiled.proved is None:
        return compiled
    return compiled.with_caveats(inexact_claims_seen(compiled.proved))


def caution(compiled: Compiled) -> None:
    """To be called from a public function, whose caller the warnings point to."""
    texts = [
        f"{untraced.method} is not a function of its arguments: {untraced.reason}. It is called"
        " afresh each time, so runs will not repeat. Keep what changes in `states`, and draw noise"
        " with blocks.Noise or blocks.Disturbance."
        for untraced in compiled.system.untraced
        if not untraced.repeats
    ]
    for caveat in compiled.proved.caveats if compiled.proved else ():
        texts.append(f"The limits of {compiled.system.name!r} are not guaranteed: {caveat}.")
    for text in texts:
        warnings.warn(text, RgblocksWarning, stacklevel=3)


def with_rows(compiled: Compiled) -> Compiled:
    """The model with linear sets, as C needs them, if it has tubes instead."""
    if compiled.proved is None or compiled.proved.sets.prover is None:
        return compiled
    refused = f"Governor {compiled.ports.name!r} cannot be exported to C: it is predictive"
    if compiled.options.method != "auto":
        raise RgblocksError(f"{refused}. Compile with method='auto', which also tries linear sets.")
    try:
        linear = proved_linearly(compiled)
    except RgblocksError as error:
        raise RgblocksError(f"{refused}, and the loop has no linear sets. {error}") from None
    cross_check(linear.certificate)
    warnings.warn(
        f"The C uses linear sets in place of governor {compiled.ports.name!r}'s tubes. It keeps the"
        f" same limits, but gives other commands ({compiled.proved.choice}).",
        RgblocksWarning,
        stacklevel=3,
    )
    return linear.with_caveats(compiled.proved.caveats)
