"""Warning the user of what a compiled model cannot promise."""

from __future__ import annotations

import warnings

from rgblocks.analysis.claim_check import inexact_claims_seen
from rgblocks.compiler.compiled import Compiled
from rgblocks.errors import RgblocksWarning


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
