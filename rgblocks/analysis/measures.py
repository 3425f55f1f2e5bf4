"""Figures by which to compare loops: step response, and the size of the admissible set."""

from __future__ import annotations

import math

import numpy as np

from rgblocks.compiler.compiled import Compiled
from rgblocks.sets.polynomials import Array
from rgblocks.sets.slices import scan


def settling_time(t: Array, y: Array, band: float) -> float:
    """When y comes to stay within `band` times its step (or its largest swing) of its end.

    NaN if that is in the last tenth of the run, which is too late to call it settled.
    """
    error = np.abs(y - y[-1])
    outside = np.flatnonzero(error > band * (abs(y[-1] - y[0]) if _is_step(y) else error.max()))
    settled = float(t[outside[-1] + 1]) if len(outside) else 0.0
    return settled if settled <= 0.9 * t[-1] else math.nan


def overshoot(y: Array) -> float:
    """How far y passes its final value, in percent of the step; NaN if it makes no step."""
    return float(100 * ((y - y[-1]) / (y[-1] - y[0])).max()) if _is_step(y) else math.nan


def _is_step(y: Array) -> bool:
    return bool(abs(y[-1] - y[0]) > 0.01 * np.ptp(y))


def tracking_state(compiled: Compiled) -> str | None:
    """The state whose steady value follows the first reference most nearly one for one."""
    if compiled.proved is None or not compiled.loop.states:
        return None
    gain = compiled.certificate.design.rest[0][:, 0]
    return compiled.loop.states[int(np.abs(gain - 1).round(6).argmin())]


def set_size(compiled: Compiled) -> float:
    """The area of the pairs (s, v) for which v, held, is admissible at rest under s.

    Unlike a volume, it compares loops whose states differ. Of several references it takes the
    first. It is infinite if the limits leave s free.
    """
    if compiled.proved is None:
        return math.nan
    design, region = compiled.certificate.design, compiled.certificate.sets.any_reference
    (gain, origin), target = design.rest, design.home_target
    transient, first = np.zeros(design.prediction.transient), np.eye(len(target))[0]
    if not (design.steady.frame @ first).any():
        return math.inf
    resting = np.concatenate([gain[:, 0], transient, first])
    command = np.concatenate([0 * origin, transient, first])
    s, low, high = scan(region, design.rest_point(), resting, command, 60).T
    return float(np.trapezoid(np.nan_to_num(high - low), s))
