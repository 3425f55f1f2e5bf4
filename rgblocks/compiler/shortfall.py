"""Whether linear sets, with their bounds on nonlinear terms, lose much beside tubes."""

from __future__ import annotations

import numpy as np

from rgblocks.compiler.certificate import Certificate
from rgblocks.errors import InadmissibleStateError
from rgblocks.governors.targets import nearest_steady
from rgblocks.modeling.start import initial_state
from rgblocks.sets.polynomials import Array
from rgblocks.sets.tube.prover import Prover

_ENOUGH = 0.9
# In strides: what lies further off is not compared.
_COMPARED = 30.0
# A side of the start that holds less than this share of the range is not compared either.
_SLIVER = 0.05


def shortfall(linear: Certificate, predictive: Certificate) -> str | None:
    """Why the predictive method is the better one, if it is."""
    prover = predictive.sets.prover
    assert prover is not None
    if not starts(predictive):
        return None
    if not starts(linear):
        return "linear sets do not hold the initial state"
    atlas = prover.atlas
    aim = predictive.sets.target
    base = atlas.commands[atlas.nearest(_start_command(predictive))]
    reach = _COMPARED * atlas.strides + np.abs(aim - base)
    ends = np.clip(np.nan_to_num(atlas.ends.T - base, posinf=np.inf, neginf=-np.inf), -reach, reach)
    middle = base if len(base) > 1 else base + ends.mean(axis=0).clip(-atlas.strides, atlas.strides)
    shares: dict[str, list[tuple[float, float]]] = {"steady range": [], "largest step": []}
    for end in (base + way for side in ends for way in np.diag(side)):
        length, axis = float(np.abs(end - middle).sum()), np.abs(end - middle).argmax()
        if length > _SLIVER * np.ptp(ends[:, axis]):
            found = nearest_steady(linear.sets.steady, end)
            reached = 0.0 if found is None else float((found - middle) @ (end - middle)) / length**2
            shares["steady range"].append((reached, 1.0))
            steps = (_largest_step(c, prover, middle, end) for c in (linear, predictive))
            shares["largest step"].append((next(steps), next(steps)))
    losses = [own / other for pairs in shares.values() for other, own in pairs if other > own]
    for what, pairs in shares.items():
        share = min((own / other for own, other in pairs if other > own), default=1.0)
        if share < min([_ENOUGH, *losses]):
            return f"linear sets reach only {max(share, 0.0):.0%} of the {what}"
    return None


def starts(certificate: Certificate) -> bool:
    try:
        x = initial_state(certificate.system, certificate.loop.symbols)
        certificate.governor().reset(x, certificate.sets.target)
    except InadmissibleStateError:
        return False
    return True


def _start_command(certificate: Certificate) -> Array:
    x = initial_state(certificate.system, certificate.loop.symbols)
    return certificate.design.resting_command(x)


def _largest_step(certificate: Certificate, prover: Prover, start: Array, end: Array) -> float:
    """The share of the way from `start` to `end` that is admissible from rest."""
    gain, origin = certificate.design.rest
    x = gain @ start + origin
    if certificate.sets.prover is not None and (rest := prover.rest_under(start)) is not None:
        x = rest.x[: len(x)]
    return certificate.sets.any_reference.last_inside(np.append(x, start), np.append(x, end)) or 0.0
