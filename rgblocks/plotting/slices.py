"""A 2-D slice of the admissible set, with a run's trajectory on top."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rgblocks.compiler.compiled import Compiled
from rgblocks.errors import InputError, unknown_name
from rgblocks.modeling.system import HELD
from rgblocks.modeling.uncertain import finite_number
from rgblocks.plotting.canvas import Picture, colour, literal
from rgblocks.sets.polynomials import Array
from rgblocks.sets.region import Region
from rgblocks.sets.slices import scan
from rgblocks.simulation.run import RunRecord

_SLICES_ALONG_A_RUN, _SLICES_BY_PROOFS = 6, 2


def slice_figure(
    compiled: Compiled, x: str | None, y: str | None, at: Mapping[str, float], run: RunRecord | None
) -> Figure:
    """The slice through the rest point, moved to `at`; and slices through points of the run."""
    design, loop = compiled.certificate.design, compiled.loop
    names = [*loop.states, *loop.inputs]
    x = x or next(name for name in names if name != y)
    y = y or next(name for name in names if name != x)
    for name in {x, y, *at} - {*names}:
        raise unknown_name("The set", "coordinate", name, names)
    if x == y:
        raise InputError(f"Both axes are {x!r}. Choose two of {', '.join(names)}.")
    prediction, target = design.prediction, design.home_target
    point = design.rest_point()
    # v moves with the decaying part of a plain decay, and with the steady part otherwise.
    first = len(loop.states) + (0 if prediction.has_home else prediction.transient)
    eye = np.eye(len(point))
    axes = dict(zip(names, [*eye[: len(loop.states)], *eye[first:]], strict=False))

    def coordinates(p: Array) -> dict[str, Array]:
        state, plan = p[..., : len(loop.states)], p[..., len(loop.states) :]
        return dict(zip(names, [*state.T, *(plan @ prediction.command.T).T], strict=True))

    for name, value in at.items():
        point = (
            point + (finite_number(value, f"at[{name!r}]") - coordinates(point)[name]) * axes[name]
        )

    figure = Picture(figsize=(7.5, 5.2), dpi=110, layout="constrained")
    panel = figure.subplots()

    def draw(through: Array, shade: str, label: str | None, alpha: float) -> bool:
        at_home = np.array_equal(through[-len(target) :], target)
        region = (
            compiled.certificate.sets.main if at_home else compiled.certificate.sets.any_reference
        )
        here = coordinates(through)
        return _fill(
            panel,
            region,
            through,
            across=axes[x],
            up=axes[y],
            shown_at=(float(here[x]), float(here[y])),
            shade=shade,
            label=label,
            alpha=alpha,
        )

    others = [
        f"{name} = {value + 0.0:.4g}"
        for name, value in coordinates(point).items()
        if name not in (x, y)
    ]
    where = ", ".join(others[:4]) + (", ..." if len(others) > 4 else "")
    if not draw(point, colour(0), literal(f"slice at {where}" if where else "the set"), 0.3):
        panel.set_title(literal(f"The slice at {where} is empty"), fontsize=9)
    if len(target) == 2 and x in loop.states and y in loop.states:
        _draw_rest(panel, compiled, [names.index(x), names.index(y)])
    if run is not None:
        logged = [run[name.replace(HELD, "")] for name in loop.states]
        path = np.column_stack([*logged, run[f"{run.governor}.plan"]])
        trail = coordinates(path)
        count = _SLICES_ALONG_A_RUN if len(design.region) else _SLICES_BY_PROOFS
        for i, row in enumerate(_spread_along(trail[x], trail[y], count) if others else ()):
            draw(path[row], colour(2), None if i else "slices through the marked points", 0.08)
            panel.plot(trail[x][row], trail[y][row], "o", color=colour(2), ms=4, zorder=5)
        panel.plot(trail[x], trail[y], color=colour(1), lw=1.6, label="run")
        panel.plot(trail[x][0], trail[y][0], "s", color=colour(1), ms=6, zorder=6, label="start")
    units = run.units if run else compiled.system.units
    for name, set_label in ((x, panel.set_xlabel), (y, panel.set_ylabel)):
        unit = units.get(name.partition("[")[0])
        set_label(literal(f"{name} ({unit})" if unit else name))
    panel.use_sticky_edges = False
    panel.grid(alpha=0.25)
    if panel.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=8)
    figure.suptitle(literal(f"Admissible set of {compiled.system.name}"))
    return figure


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
