"""The motion along surfaces on which comparisons would switch without end.

Each surface has two sides, and each side its own copy of d. The motion is Filippov's: the mean of
the sides' rates that stays on every surface. Where a latch throws the states back instead, as a
floor does a ball, it pushes in the direction of that jump as hard as it has to.

A surface such as x + v |v| folds at v = 0: the sides' rates across it meet there, and only there.
The states can rest on the fold, as a slide of order 2 that holds the rate of one side at 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, field

from rgblocks.modeling.expressions import Floor
from rgblocks.modeling.newton import eliminated
from rgblocks.simulation.dense import time_slack
from rgblocks.simulation.python_emitter import Functions
from rgblocks.simulation.schedule import Schedule

Vector = Sequence[float]

# A sum that is this small beside its terms is rounding, and is taken for 0.
CANCELLED = 1e-14
PARALLEL = 1e-6


@dataclass(eq=False)
class Slide:
    """The states keep to where `mode` compares `level`, holding its rate of this `order` at 0.

    The flow's own d is on `side` (0 or 1), and `across` is d on the other. Each has its `ties`:
    the modes that lie on some slide's surface, and so are not read from the states. A `kick` is
    the direction of a latch's jump. One that is not `free` is leaving on its own side.
    """

    mode: int
    level: float
    side: int
    order: int
    tolerance: float
    kick: list[float] | None = None
    free: bool = True
    across: list[float] = field(default_factory=list)
    ties: set[int] = field(default_factory=set)
    seen: float = 0.0  # what the mode compared when last looked at
    share: float = 0.0  # of the time that is spent across
    push: float = 0.0  # the rate, of its order, towards the other side
    authority: float = 0.0  # by how much a share of 1 lowers that

    @property
    def sign(self) -> int:
        return 1 - 2 * self.side

    @property
    def rests(self) -> bool:
        """Whether its two sides, and no latch, hold the rate at 0 as well."""
        return self.order == 2 and self.free and self.kick is None


class Sides:
    """`d` is the flow's own list, and `ties` are its tied modes."""

    def __init__(self, schedule: Schedule, functions: Functions, d: list[float]) -> None:
        self.slides: list[Slide] = []
        self.d, self.ties = d, set[int]()
        self.stairs = [isinstance(mode, Floor) for mode in schedule.modes]
        self._functions, self._moving = functions, schedule.surfaces.moving
        self._first_mode, count = schedule.first_mode, len(schedule.x_index) + 1
        self._velocity = slice(schedule.first_velocity, schedule.first_velocity + count)
        self.rooted = schedule.surfaces.rooted
        self.at_kinks = slice(self._velocity.stop, self._velocity.stop + len(self.rooted))
        self._latches = [schedule.place(state.symbol) for state in schedule.latched]
        # Two directions with nothing special about them tell parallel gradients from others.
        self._probes = [
            [1 + (j * 0.6180339887498949) % 1 for j in range(1, count + 1)],
            [1 + (j * j * 0.4142135623730951) % 1 for j in range(1, count + 1)],
        ]
        self._changes: list[list[float]] = []
        self._matrix: list[list[float]] = []

    def along(self, order: int, t: float, d: list[float], x: Vector, velocity: Vector) -> Vector:
        """Each mode's rate of this order, for a velocity of the states and then of time."""
        d[self._velocity] = velocity
        return (self._functions.drifts if order == 1 else self._functions.bends)(t, d, x)

    def freeze(self, t: float, d: list[float], x: Vector, crossed: Container[int] = ()) -> set[int]:
        """Set the modes in `d`, on the far side of the slides of the modes `crossed`."""
        ties: dict[int, float] = {}
        # Each pass settles the modes that read only those which the one before has settled.
        for _ in range(len(self.stairs) + 2):
            distances = self._functions.distances(t, d, x)
            values = self._functions.decided(distances)
            ties = self._tied(t, d, x, distances, values, crossed)
            values = [ties.get(mode, value) for mode, value in enumerate(values)]
            at_kinks = [float(mode in ties) for mode in self.rooted]
            if values == d[self._first_mode :] and at_kinks == d[self.at_kinks]:
                break
            d[self._first_mode :], d[self.at_kinks] = values, at_kinks
        return set(ties)

    def _tied(
        self,
        t: float,
        d: list[float],
        x: Vector,
        distances: Vector,
        values: Vector,
        crossed: Container[int],
    ) -> dict[int, float]:
        ties: dict[int, float] = {}
        slopes = [self.along(1, t, d, x, probe) for probe in self._probes if self.slides]
        for slide in self.slides:
            own, side = slide.mode, slide.side ^ (slide.mode in crossed)
            distance = distances[own] - slide.level
            for mode in self._moving:
                if ratio := _ratio(slopes, mode, slopes, own):
                    gap = distances[mode] - ratio * distance
                    level = self.level(mode, gap)
                    if abs(gap - level) <= abs(ratio) * (
                        2 * slide.tolerance + 1e-9 * abs(distance)
                    ):
                        ties[mode] = level - self.stairs[mode] + (side == (ratio > 0))
            if slide.order == 2 and slide.free:
                # The rate is held at 0 too, so a comparison of it sees only rounding.
                bends = [self.along(2, t, d, x, probe) for probe in self._probes]
                for mode in self._moving:
                    reach = abs(_ratio(slopes, mode, bends, own)) * stillness(slide)
                    if reach and abs(distances[mode]) <= reach:
                        ties.setdefault(mode, values[mode])
        for slide in self.slides:
            side = slide.side ^ (slide.mode in crossed)
            ties[slide.mode] = slide.level - self.stairs[slide.mode] + side
        return ties

    def level(self, mode: int, distance: float) -> float:
        """The nearest value at which the mode switches."""
        return (distance + 0.5) // 1.0 if self.stairs[mode] else 0.0

    def settled(self, t: float, d: list[float], x: Vector, crossed: Container[int]) -> set[int]:
        """Freeze the modes in `d`, and let its latches follow them."""
        ties = self.freeze(t, d, x, crossed)
        moved = self.latch(t, d, x, list(x))
        return self.freeze(t, d, x, crossed) if moved else ties

    def latch(self, t: float, d: list[float], x: Vector, into: list[float]) -> bool:
        """Rewrite the latches of `d`, and those of `x` in `into`. True if d has changed."""
        moved = False
        for (array, i), value in zip(self._latches, self._functions.latched(t, d, x), strict=True):
            moved |= array == "d" and d[i] != value
            (d if array == "d" else into)[i] = value
        return moved

    def rebuild(self, t: float, x: Vector) -> None:
        """Every side's d, after the slides or the held values have changed."""
        self._build(t, x)
        turned = False
        for slide in (slide for slide in self.slides if slide.rests):
            # On a fold, the rate of one side may answer to the switch weakly or in reverse.
            own, across = self.grips(slide, t, x)
            if across > own + PARALLEL * abs(own):
                slide.side, turned = 1 - slide.side, True
        if turned:
            self._build(t, x)

    def grips(self, slide: Slide, t: float, x: Vector) -> list[float]:
        """The authority of order 2 over the rate on its own side, and over that across."""
        both, found = (self.d, slide.across), []
        velocities = [(*self._functions.rates(t, d, *x), 1.0) for d in both]
        for d in both:
            own, across = (self.along(2, t, d, x, velocity)[slide.mode] for velocity in velocities)
            found.append(slide.sign * (own - across))
        return found

    def speeds(self, t: float, d: list[float], x: Vector) -> Vector:
        """Each mode's rate on one side."""
        return self.along(1, t, d, x, (*self._functions.rates(t, d, *x), 1.0))

    def _build(self, t: float, x: Vector) -> None:
        self.ties = self.settled(t, self.d, x, ())
        for slide in self.slides:
            slide.across = list(self.d)
            if slide.kick is None:
                slide.ties = self.settled(t, slide.across, x, (slide.mode,))
            else:
                self.freeze(t, slide.across, _minus(x, slide.kick), (slide.mode,))

    def jump(self, slide: Slide, t: float, x: Vector) -> list[float]:
        """How much further the latch throws states that come in against the slide's kick."""
        assert slide.kick is not None
        found, early = [0.0] * len(x), _minus(x, slide.kick)
        struck, calm = (self._functions.latched(t, slide.across, at) for at in (early, x))
        for (array, i), one, other in zip(self._latches, struck, calm, strict=True):
            if array == "x":
                found[i] = one - other + slide.kick[i]
        return found

    def rates(self, t: float, d: list[float], *x: float) -> tuple[float, ...]:
        """The mean rates. It also sets each slide's share, push and authority."""
        own, free = self._functions.rates(t, d, *x), [s for s in self.slides if s.free]
        pushes, columns, self._changes = self._pushes(t, d, x, own), [], []
        for slide in free:
            if slide.kick is None:
                side, rates = slide.across, list(self._functions.rates(t, slide.across, *x))
            else:
                side, rates = d, [a + b for a, b in zip(own, self.jump(slide, t, x), strict=True)]
            self._changes.append(_minus(rates, own))
            columns.append(_minus(self._pushes(t, side, x, rates), pushes))
        rows = [i for i, slide in enumerate(self.slides) if slide.free]
        self._matrix = [[column[i] for column in columns] for i in rows]
        shares = _solved(self._matrix, [-pushes[i] for i in rows])
        for slide, push in zip(self.slides, _mixed(pushes, columns, shares), strict=True):
            slide.share, slide.push = 0.0, push
        for j, slide in enumerate(free):
            slide.share, slide.authority = shares[j], -self._matrix[j][j]
        return tuple(_mixed(own, self._changes, shares))

    def _pushes(self, t: float, d: list[float], x: Vector, rates: Vector) -> list[float]:
        orders, velocity = {slide.order for slide in self.slides}, (*rates, 1.0)
        found = {n: self.along(n, t, d if n == 1 else self.d, x, velocity) for n in orders}
        return [slide.sign * found[slide.order][slide.mode] for slide in self.slides]

    def project(self, t: float, x: list[float], errors: Vector) -> None:
        """Take out of `x` what the solver has left of the distances and their rates.

        It stays as it is if that takes more than its `errors` and a last bounce can explain.
        """
        if any(slide.rests for slide in self.slides):
            self._project(t, x, errors, self.speeds(t, self.d, x))
        self._project(t, x, errors, None)

    def _project(self, t: float, x: list[float], errors: Vector, speeds: Vector | None) -> None:
        velocity, free = (*self.rates(t, self.d, *x), 1.0), [s for s in self.slides if s.free]
        distances = self._functions.distances(t, self.d, x)
        speeds = speeds or self.along(1, t, self.d, x, velocity)
        left = [distances[s.mode] - s.level if s.order == 1 else speeds[s.mode] for s in free]
        times = _solved(self._matrix, [-s.sign * a for s, a in zip(free, left, strict=True)])
        moved, sizes = _mixed(x, self._changes, times), [[*map(abs, c)] for c in self._changes]
        limits = _mixed(errors, sizes, [100 * time_slack(t) + _last_bounce(s) for s in free])
        if all(abs(move) <= limit for move, limit in zip(_minus(moved, x), limits, strict=True)):
            x[:] = moved

    def mean(self, routine: Callable[..., Vector], t: float, x: Vector) -> tuple[Vector, Vector]:
        """A routine's mean over the sides, and 1 for each result in which they differ."""
        self.rates(t, self.d, *x)
        own, slides = routine(t, self.d, x), [s for s in self.slides if s.kick is None]
        changes = [_minus(routine(t, slide.across, x), own) for slide in slides]
        differ = [float(any(change[i] for change in changes)) for i in range(len(own))]
        return _mixed(own, changes, [slide.share for slide in slides]), differ

    def interact(self, t: float, x: Vector) -> bool:
        """Whether crossing the surfaces together does more than crossing each."""
        crossed = [slide for slide in self.slides if slide.free and slide.kick is None]
        if len(crossed) < 2:
            return False
        d, rates = list(self.d), self._functions.rates
        self.settled(t, d, x, [slide.mode for slide in crossed])
        own = rates(t, self.d, *x)
        together, *each = (
            _minus(rates(t, at, *x), own) for at in (d, *(s.across for s in crossed))
        )
        return any(
            abs(whole - sum(parts)) > 1e-9 * (abs(rate) + sum(map(abs, parts)))
            for rate, whole, *parts in zip(own, together, *each, strict=True)
        )


def stillness(slide: Slide) -> float:
    """The rate up to which a slide of order 2 is at rest."""
    return math.sqrt(8 * slide.tolerance * abs(slide.authority))


def _last_bounce(slide: Slide) -> float:
    """The longest that it can take to come to rest."""
    return 2 * stillness(slide) / slide.authority if slide.order == 2 and slide.authority else 0.0


def _ratio(slopes: Sequence[Vector], mode: int, others: Sequence[Vector], other: int) -> float:
    """Of two gradients, each seen in two directions; 0 unless they are parallel."""
    ratio = slopes[0][mode] / others[0][other] if others[0][other] else 0.0
    parallel = abs(slopes[1][mode] - ratio * others[1][other]) <= PARALLEL * abs(slopes[1][mode])
    return ratio if parallel else 0.0


def _minus(a: Vector, b: Vector) -> list[float]:
    return [p - q for p, q in zip(a, b, strict=True)]


def _mixed(own: Vector, changes: Sequence[Vector], shares: Vector) -> list[float]:
    found = []
    for i, total in enumerate(own):
        size = abs(total)
        for change, share in zip(changes, shares, strict=True):
            if share:
                total, size = total + share * change[i], size + abs(share * change[i])
        found.append(0.0 if abs(total) < CANCELLED * size else total)
    return found


def _solved(matrix: Sequence[Vector], right: Vector) -> list[float]:
    return eliminated([[*row, value] for row, value in zip(matrix, right, strict=True)])[0]
