"""The shadow of a region on two coordinates, found column by column from points inside it."""

from __future__ import annotations

import bisect
import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rgblocks.plotting.reaching import ACROSS, UP, BlindReacher, Reacher
from rgblocks.sets.polynomials import Array
from rgblocks.sets.region import Region
from rgblocks.sets.tube.region import JudgedRegion

# Shares of the shadow's height: a gap that counts as a hole, and a corner that counts as cut.
_HOLE, _BEND = 0.005, 0.004
# A side that is this many times the path's span away from it is left out of the picture.
_VAST = 300.0


@dataclass(frozen=True, eq=False)
class Column:
    """A line up the picture. `edges` are where it enters and leaves the shadow, in turn."""

    place: float
    edges: list[float]
    bottom: Array
    top: Array

    @property
    def gaps(self) -> list[tuple[float, float]]:
        return list(zip(self.edges[1:-1:2], self.edges[2:-1:2], strict=True))


class Projection:
    """Each column's edges are those of points that the region has accepted.

    The searches are local, so the true shadow may be larger. `shown` and `axes` are as for a
    Reacher. `seeds` are points to start from, and `path` places that the picture has to span.
    `effort`, up to 1, is the share of the usual number of columns and trials.
    """

    @np.errstate(all="ignore")
    def __init__(
        self, region: Region, shown: Array, axes: Array, seeds: Array, path: Array, effort: float
    ) -> None:
        self._region, self._shown = region, shown
        self._is_blind = isinstance(region, JudgedRegion)
        self.window = _window(region, shown, np.vstack([path, seeds @ shown.T]), path)
        sizes = np.ptp(self.window, axis=0)
        if isinstance(region, JudgedRegion):
            seeds = np.vstack([seeds, region.landmarks[:: 1 + len(region.landmarks) // 20]])
            self._reach = BlindReacher(region, shown, axes, sizes, effort).reach
        else:
            self._reach = Reacher(region, shown, axes, sizes, effort).reach
        self._seeds = seeds[self._is_shown(seeds) & self._inside(seeds)]
        self._mesh = round(effort * (3 if self._is_blind else 40))
        self.columns: list[Column] = []
        if len(self._seeds):
            self._scan(5 + round(effort * (8 if self._is_blind else 28)))
            self._fill_dents()
            self._refine(round(effort * (12 if self._is_blind else 60)))
            self._fill_dents()
            self._cover_seeds()

    def cut_off(self) -> NDArray[np.bool_]:
        """For each entry of `window`, whether the shadow goes on past it."""
        across, low, high = self.outline().T
        gaps = np.array([[across[0], low.min()], [across[-1], high.max()]]) - self.window
        return np.asarray(gaps * [[1], [-1]] < 1e-3 * np.ptp(self.window, axis=0))

    def outline(self) -> Array:
        """Rows (place, lowest, highest)."""
        return np.array([(c.place, c.edges[0], c.edges[-1]) for c in self.columns])

    def holes(self) -> list[Array]:
        """Each like an outline. It goes on through gaps that overlap, up to a column without."""
        found: list[list[tuple[float, float, float]]] = []
        for before, column in zip([None, *self.columns], self.columns, strict=False):
            for low, high in column.gaps:
                going = (h for h in found if before is not None and h[-1][0] == before.place)
                own = next((h for h in going if h[-1][1] < high and low < h[-1][2]), None)
                if own is None:
                    found.append(own := [])
                own.append((column.place, low, high))
        places = [column.place for column in self.columns]

        def tip(row: tuple[float, float, float], side: int) -> tuple[float, float, float]:
            beside = places[min(max(places.index(row[0]) + side, 0), len(places) - 1)]
            return beside, (row[1] + row[2]) / 2, (row[1] + row[2]) / 2

        return [np.array([tip(hole[0], -1), *hole, tip(hole[-1], 1)]) for hole in found]

    def beyond(self, places: Array) -> Array:
        """How far each of some places is outside the outline, as a share of its size."""
        (a, b), (across, low, high) = places.T, self.outline().T
        sideways = np.maximum(across[0] - a, a - across[-1]) / (np.ptp(across) or 1.0)
        upright = np.maximum(np.interp(a, across, low) - b, b - np.interp(a, across, high))
        return np.asarray(np.maximum(sideways, upright / self._height()))

    def _height(self) -> float:
        return float(np.ptp(self.outline()[:, 1:].clip(*self.window[:, UP]))) or 1.0

    def _inside(self, points: Array) -> NDArray[np.bool_]:
        return np.array([self._region.contains(point) for point in points], dtype=bool)

    def _is_shown(self, points: Array) -> NDArray[np.bool_]:
        places = points @ self._shown.T
        return np.asarray(((self.window[0] <= places) & (places <= self.window[1])).all(axis=1))

    def _scan(self, count: int) -> None:
        across = self._shown[ACROSS]
        ordered = self._seeds[np.argsort(self._seeds @ across)]
        left = self._reach(ordered[0], ACROSS, self.window[0, ACROSS], ordered.mean(axis=0))
        right = self._reach(ordered[-1], ACROSS, self.window[1, ACROSS], ordered.mean(axis=0))
        self._seeds = np.vstack([left, ordered, right])
        self._add(float(across @ left), [left])
        self._add(float(across @ right), [right])
        shares = (1 - np.cos(np.linspace(0, np.pi, count)[1:-1])) / 2
        for place in across @ left + shares * (across @ (right - left)):
            self._add(float(place), [])

    def _fill_dents(self) -> None:
        """Search again where a column's neighbours have got further, and lead to a better start."""
        up, least = self._shown[UP], _BEND * self._height()
        inner = range(1, len(self.columns) - 1)
        for column in [self.columns[i] for i in (*reversed(inner), *inner)]:
            guesses = self._guesses(column.place)
            (now,) = (c for c in self.columns if c.place == column.place)
            excess = np.maximum(now.edges[0] - guesses @ up, guesses @ up - now.edges[-1])
            if any(map(self._region.contains, guesses[excess > least])):
                self._add(column.place, [])

    def _refine(self, count: int) -> None:
        """More columns where the outline bends, and where a hole begins or ends."""
        tried: set[float] = set()
        for _ in range(count if len(self.columns) > 2 else 0):
            across, low, high = self.outline().T
            gaps, holes = np.diff(across), np.array([len(c.edges) for c in self.columns])
            turns = np.abs(np.diff(np.diff([low, high]) / gaps)).max(axis=0)
            turns = np.pad(turns, 1, mode="edge")
            errors = np.minimum(turns[:-1], turns[1:]) * gaps / 4 / self._height()
            errors += gaps / gaps.sum() * np.where(np.diff(holes), 2.0, 0.3 * (holes[1:] > 2))
            middles = across[:-1] + gaps / 2
            errors[np.isin(middles, list(tried)) | (gaps < 2e-3 * gaps.sum())] = 0.0
            if errors.max() < _BEND:
                return
            tried.add(place := float(middles[errors.argmax()]))
            self._add(place, [])

    def _cover_seeds(self) -> None:
        """A column through each seed that the outline cuts off."""
        seeds = self._seeds[self._is_shown(self._seeds)]
        for _ in range(min(len(seeds), 20)):
            if (misses := self.beyond(seeds @ self._shown.T)).max() < 2e-3:
                return
            seed = seeds[misses.argmax()]
            self._add(float(self._shown[ACROSS] @ seed), [seed])

    def _add(self, place: float, known: list[Array]) -> None:
        """The column at a place, if a point of it is found. `known` are such points."""
        up = self._shown[UP]
        known += [p for c in self.columns if c.place == place for p in (c.bottom, c.top)]
        guesses = sorted(self._guesses(place), key=lambda point: float(up @ point))
        # The lowest and the highest guess that are inside.
        known += itertools.islice(filter(self._region.contains, guesses), 1)
        known += itertools.islice(filter(self._region.contains, guesses[::-1]), 1)
        starts = known or self._arriving(place)
        if not starts:
            return
        starts.sort(key=lambda point: float(up @ point))
        bottom = self._reach(starts[0], UP, self.window[0, UP], np.mean(starts, axis=0))
        top = self._reach(starts[-1], UP, self.window[1, UP], np.mean([bottom, *starts], axis=0))
        column = Column(place, self._edges(place, [bottom, *starts, top]), bottom, top)
        others = [other for other in self.columns if other.place != place]
        self.columns = sorted([*others, column], key=lambda c: c.place)

    def _guesses(self, place: float) -> Array:
        """Points at a place, on the lines through pairs of nearby points of the region."""
        across, found = self._shown[ACROSS], []
        for chain in (
            self._seeds,
            np.array([c.bottom for c in self.columns]),
            np.array([c.top for c in self.columns]),
        ):
            i = int(np.searchsorted(chain @ across, place)) if len(chain) else 0
            near = 2 if self._is_blind else 3
            for a, b in itertools.combinations(chain[max(i - near, 0) : i + near], 2):
                if span := across @ (b - a):
                    found.append(a + (place - across @ a) / span * (b - a))
        points = np.reshape(found, (-1, len(across)))
        return points[self._is_shown(points)]

    def _arriving(self, place: float) -> list[Array]:
        across = self._shown[ACROSS]
        near = [*self._seeds, *(p for c in self.columns for p in (c.bottom, c.top))]
        for start in sorted(near, key=lambda point: abs(across @ point - place))[:3]:
            point = self._reach(start, ACROSS, place)
            if abs(across @ point - place) <= 1e-4 * np.ptp(self.window[:, ACROSS]):
                return [point]
        return []

    def _edges(self, place: float, points: list[Array]) -> list[float]:
        """From points of a column, in rising order. Between them it is tried on a mesh."""
        up, known = self._shown[UP], np.array(points)
        heights = known @ up
        # A hole narrows towards its ends, so the middles of the neighbours' are tried too.
        i = bisect.bisect([column.place for column in self.columns], place)
        middles = [sum(gap) / 2 for c in self.columns[max(i - 1, 0) : i + 1] for gap in c.gaps]
        levels = np.union1d(np.linspace(heights[0], heights[-1], self._mesh + 2), middles)
        levels = levels[(heights[0] < levels) & (levels < heights[-1])]
        mesh = np.column_stack([np.interp(levels, heights, entry) for entry in known.T])
        inside, least = self._inside(mesh), _HOLE * (heights[-1] - heights[0])
        found, edges = [*points, *mesh[inside]], [float(heights[0])]
        for level in levels[~inside]:
            if level < edges[-1]:
                continue
            for side in (-1, 1):
                nearest = _nearest_on(side, found, up, level)
                if abs(up @ nearest - level) > least:
                    found.append(self._reach(nearest, UP, level))
            low, high = (float(up @ _nearest_on(side, found, up, level)) for side in (-1, 1))
            edges += [low, high] if min(level - low, high - level) > least else []
        return [*edges, float(heights[-1])]


def _nearest_on(side: int, points: list[Array], up: Array, level: float) -> Array:
    """Of the points below (-1) or above (1) a level, the nearest."""
    gaps = side * (np.array(points) @ up - level)
    return points[int(np.where(gaps >= 0, gaps, np.inf).argmin())]


def _window(region: Region, shown: Array, places: Array, path: Array) -> Array:
    """Rows of least and greatest places, around the region's box and the given ones."""
    metric = region.frame[1:] / region.widths[:, None]
    units = np.where(metric.any(axis=0), np.abs(metric).max(axis=0, initial=0.0), 1.0)
    back = shown @ (np.linalg.pinv(metric / units) / units[:, None])
    centre = (region.box.lower + region.box.upper) / 2 / region.widths
    middle, half = shown @ region.origin + back @ centre, np.abs(back).sum(axis=1) / 2
    sides = np.array([middle - half, middle + half])
    if len(path):
        # An open set's box is vast, and would shrink the path to a line.
        span, ends = np.ptp(path, axis=0), np.array([path.min(axis=0), path.max(axis=0)])
        vast = (np.abs(sides - ends) > _VAST * span) & (span > 1e-9 * half)
        sides = np.where(vast, ends + np.outer([-2, 2], span), sides)
    corners = np.vstack([sides, places])
    # A direction that the region does not limit is shown for one unit each way.
    pad = np.where(np.ptp(corners, axis=0) > 0, 0.1 * np.ptp(corners, axis=0), 1.0)
    return np.array([corners.min(axis=0) - pad, corners.max(axis=0) + pad])
