"""The admissible set on two axes, with a run's trajectory on top."""

from __future__ import annotations

import contextlib
import math
import re
import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from rgblocks.compiler.certificate import Certificate
from rgblocks.compiler.compiled import Compiled
from rgblocks.errors import InputError, UnknownNameError, unknown_name
from rgblocks.modeling.system import HELD
from rgblocks.modeling.uncertain import finite_number
from rgblocks.plotting.canvas import Picture, colour, literal
from rgblocks.plotting.projection import Projection
from rgblocks.sets.polynomials import Array
from rgblocks.sets.region import Region
from rgblocks.sets.slices import scan
from rgblocks.simulation.run import RunRecord

_SLICES_ALONG_A_RUN, _SLICES_BY_PROOFS = 6, 2
# Of a set's rows times its coordinates, and of the evaluations that a governor's step may take.
_USUAL_NUMBERS, _USUAL_BUDGET = 12_000, 1200


class _Coordinates:
    """The states and commands by name. `rows` read them from a point, and `moves` change them."""

    def __init__(self, compiled: Compiled) -> None:
        loop, prediction = compiled.loop, compiled.certificate.design.prediction
        count, self.names = len(loop.states), [*loop.states, *loop.inputs]
        eye = np.eye(count + len(prediction.shift))
        # v moves with the decaying part of a plain decay, and with the steady part otherwise.
        first = count + (0 if prediction.has_home else prediction.transient)
        self.moves = dict(zip(self.names, [*eye[:count], *eye[first:]], strict=False))
        rows = [*eye[:count], *prediction.command @ eye[count:]]
        self.rows = dict(zip(self.names, rows, strict=True))


def slice_figure(
    compiled: Compiled, x: str | None, y: str | None, at: Mapping[str, float], run: RunRecord | None
) -> Figure:
    """The set on two axes: its slice through `at`, or without that its projection."""
    coordinates, states = _Coordinates(compiled), compiled.loop.states
    names = coordinates.names
    if len(names) < 2:
        raise InputError(f"The set has only the coordinate {names[0]}. Ask model.moas about it.")
    if not (x or y or at):
        x, y = _telling_states(compiled)
    x = x or next(name for name in names if name != y)
    y = y or next(name for name in names if name != x)
    for name in {x, y, *at} - {*names}:
        raise unknown_name("The set", "coordinate", name, names)
    if x == y:
        raise InputError(f"Both axes are {x!r}. Choose two of {', '.join(names)}.")

    figure = Picture(figsize=(7.5, 5.2), dpi=110, layout="constrained")
    panel = figure.subplots()
    trail = np.zeros((0, 2)) if run is None else _logged(run, (x, y))
    is_whole = True
    if at or len(coordinates.rows[x]) == 2:
        _draw_slices(panel, compiled, coordinates, (x, y), at, run)
    else:
        is_whole = _draw_projection(panel, compiled, coordinates, (x, y), trail, run)
    if is_whole and len(compiled.loop.inputs) == 2 and x in states and y in states:
        _draw_rest(panel, compiled, [names.index(x), names.index(y)])
    if len(trail):
        panel.plot(*trail.T, color=colour(1), lw=1.6, label="run")
        panel.plot(*trail[0], "s", color=colour(1), ms=6, zorder=6, label="start")
    units = run.units if run else compiled.system.units
    for name, set_label in ((x, panel.set_xlabel), (y, panel.set_ylabel)):
        unit = units.get(name.partition("[")[0])
        set_label(literal(f"{name} ({unit})" if unit else name))
    panel.use_sticky_edges = False
    panel.grid(alpha=0.25)
    if panel.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=2 if at else 4, frameon=False, fontsize=8)
    figure.suptitle(literal(f"Admissible set of {compiled.system.name}"))
    return figure


def _telling_states(compiled: Compiled) -> tuple[str, str] | tuple[None, None]:
    """A limited state that follows the reference, and its neighbour in the dynamics.

    Only logged states count, since no run could be drawn on those of a design model.
    """
    loop, gain = compiled.loop, compiled.certificate.design.rest[0][:, 0]
    names = [re.sub(r"\[\d+\]$", "", name.replace(HELD, "")) for name in loop.states]
    logged = [
        i
        for i, name in enumerate(names)
        if name in compiled.system.signals and ".model." not in name
    ]
    if not logged or len(logged) == len(names) <= 2:
        return None, None
    if len(logged) == 1:
        return loop.states[logged[0]], loop.inputs[0]
    limited = [i for i in logged if any(limit.outputs[:, 1 + i].any() for limit in loop.limits)]
    misses = np.where(gain == 0, np.inf, np.abs(gain - 1).round(6))
    first = (limited or logged)[int(misses[limited or logged].argmin())]
    block, drives = loop.states[first].rpartition(".")[0], loop.segments[0].flow[1 + first, 1:]
    others = [i for i in logged if i != first]
    kin = [i for i in others if loop.states[i].rpartition(".")[0] == block]
    kin.sort(key=lambda i: abs(i - first))
    second = [*kin, *(i for i in others if drives[i] or i in limited), *others][0]
    return loop.states[first], loop.states[second]


def _logged(run: RunRecord, names: Sequence[str]) -> Array:
    return np.column_stack([run[name.replace(HELD, "")] for name in names])


def _points_of(run: RunRecord, compiled: Compiled) -> Array:
    return _logged(run, [*compiled.loop.states, f"{run.governor}.plan"])


def _listed(texts: Sequence[str]) -> str:
    return ", ".join(texts[:4]) + (", ..." if len(texts) > 4 else "")


def _draw_projection(
    panel: Axes,
    compiled: Compiled,
    coordinates: _Coordinates,
    shown: tuple[str, str],
    trail: Array,
    run: RunRecord | None,
) -> bool:
    """Whether all of it is in the frame."""
    certificate = compiled.certificate
    region, seeds = certificate.sets.any_reference, certificate.design.rest_point()[None]
    if run is not None and len(trail):
        with contextlib.suppress(UnknownNameError):
            count = 200 if certificate.sets.prover is None else 20
            rows = [*_spread_along(trail[:, 0], trail[:, 1], count), len(trail) - 1]
            seeds = np.vstack([seeds, _points_of(run, compiled)[rows]])
    reading, moving = (
        np.array([by[n] for n in shown]) for by in (coordinates.rows, coordinates.moves)
    )
    projection = Projection(region, reading, moving, seeds, trail, _effort(certificate))
    if not projection.columns:
        panel.set_title("No point of the set was found", fontsize=9)
        return False
    of_states = set(shown) <= set(compiled.loop.states)
    others = _listed([n for n in compiled.loop.states if n not in shown])
    label = "states that have an admissible command" if of_states else "admissible points"
    rings = [_ring(projection.outline()), *(_ring(hole)[::-1] for hole in projection.holes())]
    path = Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
    panel.add_patch(PathPatch(path, facecolor=colour(0), lw=0, alpha=0.3, label=label))
    for ring in rings:
        panel.plot(*ring.T, color=colour(0), lw=0.9)
    notes = [f"For some value of {others}".removesuffix(".") + "."] if others else []
    notes += ["It goes on past the frame."] if projection.cut_off().any() else []
    panel.update_datalim(trail)
    panel.autoscale_view()
    ends = np.where(
        projection.cut_off(), projection.window, np.array([panel.get_xlim(), panel.get_ylim()]).T
    )
    panel.set(xlim=ends[:, 0], ylim=ends[:, 1])
    notes += ["Found by trial proofs, so the set may be larger."] if certificate.sets.prover else []
    if len(trail) and projection.beyond(trail).max() > 0.01:
        notes.append(
            "A run may leave it between samples, or if it breaks an assumption."
            if certificate.invariant
            else "A safe run may leave this kind of set."
        )
    panel.set_title(literal(textwrap.fill(" ".join(notes), 115)), fontsize=8)
    return not projection.cut_off().any()


def _effort(certificate: Certificate) -> float:
    """Less where a point costs more to try, so that a report stays quick."""
    design, prover = certificate.design, certificate.sets.prover
    if prover is None:
        # A QP's work grows faster than its unknowns, and so does the number of QPs.
        size = len(design.region.origin)
        share = math.sqrt(_USUAL_NUMBERS / max(len(design.region) * max(size, size**3 / 25), 1))
    else:
        share = _USUAL_BUDGET / prover.atlas.budget
    return min(max(share, 0.1 if len(design.A) > 15 else 0.25), 1.0)


def _ring(rows: Array) -> Array:
    """A closed line from rows (place, lowest, highest)."""
    return np.vstack([rows[:, :2], rows[::-1, ::2], rows[:1, :2]])


def _draw_slices(
    panel: Axes,
    compiled: Compiled,
    coordinates: _Coordinates,
    shown: tuple[str, str],
    at: Mapping[str, float],
    run: RunRecord | None,
) -> None:
    """The slice through the rest point, moved to `at`; and slices through points of the run."""
    design, sets = compiled.certificate.design, compiled.certificate.sets
    rows, moves, (x, y) = coordinates.rows, coordinates.moves, shown
    point, target = design.rest_point(), design.home_target
    for name, value in at.items():
        point = point + (finite_number(value, f"at[{name!r}]") - rows[name] @ point) * moves[name]

    def draw(through: Array, shade: str, label: str | None, alpha: float) -> bool:
        return _fill(
            panel,
            sets.main if np.array_equal(through[-len(target) :], target) else sets.any_reference,
            through,
            across=moves[x],
            up=moves[y],
            shown_at=(float(rows[x] @ through), float(rows[y] @ through)),
            shade=shade,
            label=label,
            alpha=alpha,
        )

    where = _listed([f"{n} = {row @ point + 0.0:.4g}" for n, row in rows.items() if n not in shown])
    if not draw(point, colour(0), literal(f"slice at {where}" if where else "the set"), 0.3):
        panel.set_title(literal(f"The slice at {where} is empty"), fontsize=9)
    if run is not None and where:
        path = _points_of(run, compiled)
        a, b = path @ rows[x], path @ rows[y]
        count = _SLICES_ALONG_A_RUN if len(design.region) else _SLICES_BY_PROOFS
        for i, row in enumerate(_spread_along(a, b, count)):
            draw(path[row], colour(2), None if i else "slices through the marked points", 0.08)
            panel.plot(a[row], b[row], "o", color=colour(2), ms=4, zorder=5)


def _draw_rest(panel: Axes, compiled: Compiled, axes: list[int]) -> None:
    """Where the loop may come to rest, if two references place it on these two axes."""
    (gain, origin), target = compiled.certificate.design.rest, compiled.certificate.sets.target
    plane = gain[axes]
    if abs(np.linalg.det(plane)) > 1e-9 * np.abs(plane).max() ** 2:
        across, up = np.linalg.inv(plane).T
        x, y = plane @ target + origin[axes]
        _fill(
            panel,
            compiled.certificate.sets.steady,
            target,
            across=across,
            up=up,
            shown_at=(x, y),
            shade=colour(6),
            label="safe at rest",
            alpha=0.1,
        )


def _spread_along(a: Array, b: Array, count: int) -> list[int]:
    """Rows at even distances along a path."""
    steps = np.hypot(*(np.diff(c) / (np.ptp(c) or 1.0) for c in (a, b)))
    distance = np.append(0.0, np.cumsum(steps))
    marks = distance[-1] * np.arange(count) / count
    return sorted(set(np.searchsorted(distance, marks).tolist()))


def _fill(
    panel: Axes,
    region: Region,
    point: Array,
    *,
    across: Array,
    up: Array,
    shown_at: tuple[float, float],
    shade: str,
    label: str | None,
    alpha: float,
) -> bool:
    """The outer edge is exact on each line. Holes are found on a mesh between the edges."""
    # Each point of a set without rows costs a proof.
    lines, along = (20, 4) if not len(region) else (140, 90) if len(region) < 500 else (50, 9)
    a, low, high = scan(region, point, across, up, lines).T
    if not len(a):
        return False
    b = np.linspace(np.nan_to_num(low), np.nan_to_num(high), along, axis=1)
    mesh = point + a[:, None, None] * across + b[:, :, None] * up
    excess = region.excess(mesh.reshape(-1, len(point))).reshape(b.shape)
    excess[np.isnan(low)] = np.nan
    grid = (np.broadcast_to(shown_at[0] + a[:, None], b.shape), shown_at[1] + b)
    panel.contourf(*grid, np.maximum(excess, -1e6), [-2e6, 1e-6], colors=[shade], alpha=alpha)
    if np.nanmax(excess) > 1e-6:
        panel.contour(*grid, excess, [1e-6], colors=[shade], linewidths=0.9)
    outline = (np.concatenate([a, a[::-1], a[:1]]), np.concatenate([low, high[::-1], low[:1]]))
    panel.plot(shown_at[0] + outline[0], shown_at[1] + outline[1], color=shade, lw=0.9, label=label)
    return True
