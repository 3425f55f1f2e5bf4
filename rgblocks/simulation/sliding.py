"""When a sliding mode begins, and when it ends."""

from __future__ import annotations

import dataclasses
import math

from rgblocks.simulation.dense import time_slack
from rgblocks.simulation.motion import ROUNDING, extent
from rgblocks.simulation.outcome import Cause, StoppedError
from rgblocks.simulation.python_emitter import Functions
from rgblocks.simulation.schedule import Schedule
from rgblocks.simulation.sides import Sides, Slide, Vector, stillness
from rgblocks.simulation.steppers import Explicit

# How far a share may pass 0 or 1 before its slide ends.
SHARE_SLACK = 1e-11
# A step may hold this many of the shortest bounce that is to be expected.
BOUNCES_A_STEP = 1000.0
# The states may drift from a surface by this many times the solver's tolerance.
DRIFT = 100.0


class Sliding:
    """Keeps the slides of one run, and in `d` the means of the signals that jump with them."""

    def __init__(
        self,
        schedule: Schedule,
        functions: Functions,
        d: list[float],
        stepper: Explicit,
        heeds_stops: bool,
    ) -> None:
        self.sides = Sides(schedule, functions, d)
        self._schedule, self._functions, self._stepper, self._d = schedule, functions, stepper, d
        self._slides, self._heeds_stops = self.sides.slides, heeds_stops
        self._first_mode, self._capacity = schedule.first_mode, schedule.surfaces.capacity
        self._means = slice(self.sides.at_kinks.stop, schedule.first_mode)
        guarded = set(schedule.guarded)
        self._guarded = [i for i, mode in enumerate(schedule.modes) if mode in guarded]
        self._tolerances: list[float] = []

    def settle(self, t: float, x: list[float], switched: bool) -> None:
        """Rewrite the latches and freeze the comparisons, then begin and end slides."""
        d, functions, first = self._d, self._functions, self._first_mode
        was, before, self._tolerances = d[first:], list(x), []
        if self._slides:
            self._release(t, x)
            struck = d[first:]
            self.sides.latch(t, d, before, x)
            self._release(t, x)
            self._balance(t, x)
        else:
            struck = functions.modes(t, d, x)[0] if switched else was
            functions.latch(t, d, x)
            d[first:], guards = functions.modes(t, d, x)
            if not switched and 0.0 not in guards:
                return
        distances = functions.distances(t, d, x)
        jump = [new - old for new, old in zip(x, before, strict=True)]
        for mode in self._schedule.surfaces.moving:
            crossed = struck[mode] != was[mode]
            if crossed and any(jump) and self._admit(t, x, mode, struck[mode], jump):
                continue
            if crossed or distances[mode] == self.sides.level(mode, distances[mode]):
                self._admit(t, x, mode, d[first + mode], None)
        if switched and struck != was:
            self._gather(t, x)
            self._rest_on_folds(t, x)
        if self._slides:
            if self.sides.interact(t, x):
                raise StoppedError(Cause.SLIDING, self._slides[-1].mode)
            stepper = self._stepper
            share = min(DRIFT * stepper.rtol, math.sqrt(stepper.rtol))
            self.sides.project(t, x, (DRIFT * stepper.atol + share * stepper.extents(1.0)).tolist())
            self.look(t, x)
        else:
            self.sides.ties = set()
            d[self._means] = [0.0] * len(d[self._means])

    def look(self, t: float, x: Vector) -> None:
        """Note where the slides are, at the end of a step."""
        distances = self._functions.distances(t, self._d, x)
        for slide in self._slides:
            slide.seen = distances[slide.mode]
            if slide.kick is not None:
                slide.kick = _as_kick(self.sides.jump(slide, t, x), x) or slide.kick
        self._average(t, x)

    def _average(self, t: float, x: Vector) -> None:
        means, differ = self.sides.mean(self._functions.averaged, t, x)
        self._d[self._means] = [1.0, *means, *differ]

    def watch(self, t: float, x: Vector) -> Vector:
        self._average(t, x)
        return self._functions.restated(t, self._d, x)[len(self._schedule.restated_columns) :]

    def taps(self, t: float, x: Vector) -> Vector:
        return self.sides.mean(self._functions.taps, t, x)[0]

    def modes(self, t: float, d: list[float], x: Vector) -> tuple[list[float], list[float]]:
        """As Functions.modes, with one changed if the slides have to, and a guard for each."""
        functions, first = self._functions, self._first_mode
        self._average(t, x)
        distances = functions.distances(t, d, x)
        guards = [0.0 if mode in self.sides.ties else distances[mode] for mode in self._guarded]
        changed = self._changed(d, distances, self.sides.ties)
        for slide in self._slides:
            guards.append(_room(slide))
            if (
                not guards[-1] >= 0
                or _has_left(slide, distances, 4.0)
                or self._stirs(slide, t, x, 2)
            ):
                changed.append(slide.mode)
            if slide.free and slide.kick is None:
                across = functions.distances(t, slide.across, x)
                changed += self._changed(slide.across, across, slide.ties)
        if self._heeds_stops and any(value > 0 for value in functions.stops(t, d, x)):
            changed.append(0)
        found = d[first:]
        if changed:
            found[changed[0]] = math.inf
        return found, guards

    def _stirs(self, slide: Slide, t: float, x: Vector, margin: float) -> bool:
        """Whether the side whose rate is not held has come to move."""
        if not slide.rests:
            return False
        return abs(self.sides.speeds(t, slide.across, x)[slide.mode]) > margin * stillness(slide)

    def _changed(self, d: list[float], distances: Vector, ties: set[int]) -> list[int]:
        pairs = enumerate(
            zip(self._functions.decided(distances), d[self._first_mode :], strict=True)
        )
        return [i for i, (new, old) in pairs if new != old and new is not old and i not in ties]

    def _tolerance(self, t: float, x: Vector, mode: int) -> float:
        """How near to its surface a mode is on it: a tenth of what the solver may be off by."""
        if not self._tolerances:
            stepper, self._tolerances = self._stepper, [0.0] * len(self._schedule.modes)
            ranges = zip(x, stepper.span[::2], stepper.span[1::2], strict=True)
            errors = [
                0.1 * (stepper.atol + stepper.rtol * extent(low, high)) + 4 * ROUNDING * abs(value)
                for value, low, high in ranges
            ]
            errors.append(100 * time_slack(t))
            for j, error in enumerate(errors):
                velocity = [0.0] * j + [error] + [0.0] * (len(x) - j)
                for i, change in enumerate(self.sides.along(1, t, self._d, x, velocity)):
                    self._tolerances[i] += abs(change)
        return self._tolerances[mode]

    def _release(self, t: float, x: Vector) -> None:
        """Freeze the modes, and end the slides that have left their surfaces or were thrown off."""
        while True:
            self.sides.ties = self.sides.freeze(t, self._d, x)
            distances, count = self._functions.distances(t, self._d, x), len(self._slides)
            speeds = self.sides.speeds(t, self._d, x)
            for slide in list(self._slides):
                slide.tolerance = self._tolerance(t, x, slide.mode)
                stays = abs(distances[slide.mode] - slide.seen) <= 2 * slide.tolerance
                stays &= slide.order == 1 or abs(speeds[slide.mode]) <= stillness(slide)
                if not stays or _has_left(slide, distances, 2.0) or self._stirs(slide, t, x, 1):
                    self._slides.remove(slide)
            if len(self._slides) == count:
                return

    def _balance(self, t: float, x: Vector) -> None:
        """Find which slides can hold, by changing the first that cannot be as it is."""
        for _ in range(4 * len(self._slides) + 8):
            self.sides.rebuild(t, x)
            self.sides.rates(t, self._d, *x)
            for slide in self._slides:
                if not slide.free:
                    if not slide.push > SHARE_SLACK / 2 * slide.authority:
                        continue
                    slide.free = True
                elif not (0 < slide.authority < math.inf and math.isfinite(slide.share)):
                    self._slides.remove(slide)
                elif slide.share < -SHARE_SLACK / 2:
                    slide.free = False
                elif slide.kick is None and slide.share > 1 + SHARE_SLACK / 2:
                    slide.free, slide.side = False, 1 - slide.side
                else:
                    continue
                break
            else:
                return
        self.sides.rebuild(t, x)

    def _admit(self, t: float, x: Vector, mode: int, value: float, jump: Vector | None) -> bool:
        """Begin a slide if the motion comes straight back to a mode that has this value.

        With a `jump` of the states, it is the side on which the latch does not act that is kept.
        """
        sides, d = self.sides, self._d
        if mode in sides.ties:
            return False
        distance = self._functions.distances(t, d, x)[mode]
        level = sides.level(mode, distance)
        side = int(value > level - sides.stairs[mode]) ^ (jump is not None)
        speed, bend = ((1 - 2 * side) * rate for rate in self._rates_of(mode, t, x))
        if not (speed > 0 or bend > 0):
            return False
        tolerance, moment = self._tolerance(t, x, mode), 100 * time_slack(t)
        if not abs(distance - level) <= tolerance + abs(speed) * moment < math.inf:
            return False
        kick = None if jump is None else _as_kick(jump, x)
        slide = Slide(mode, level, side, 1, tolerance, kick, seen=distance)
        if speed > 0 and self._holds(t, x, dataclasses.replace(slide)):
            return True
        if not 0 < bend < math.inf:
            return False
        if speed * speed <= 2 * bend * tolerance or abs(speed) <= bend * moment:
            return self._holds(t, x, dataclasses.replace(slide, order=2, authority=bend))
        if speed < 0:
            self._stepper.h = min(self._stepper.h, -2 * BOUNCES_A_STEP * speed / bend)
        return False

    def _rates_of(self, mode: int, t: float, x: Vector) -> list[float]:
        """Its first two, with the roots that are near their kinks taken to be at them."""
        sides, d = self.sides, self._d
        at_kinks = d[sides.at_kinks]
        if sides.rooted:
            distances = self._functions.distances(t, d, x)
            near = [abs(distances[i]) <= self._tolerance(t, x, i) for i in sides.rooted]
            d[sides.at_kinks] = map(max, at_kinks, map(float, near))
        velocity = (*sides.rates(t, d, *x), 1.0)
        found = [sides.along(order, t, d, x, velocity)[mode] for order in (1, 2)]
        d[sides.at_kinks] = at_kinks
        return found

    def _holds(self, t: float, x: Vector, *trials: Slide, instead: Slide | None = None) -> bool:
        """Add slides. Unless both sides of one lead to it, put everything back."""
        sides = self.sides
        slides, d, ties = [dataclasses.replace(s) for s in self._slides], list(self._d), sides.ties
        if instead:
            self._slides.remove(instead)
            sides.rebuild(t, x)
        for slide in trials:
            self._join(t, x, slide)
        if any(_is_held(slide) and slide in trials for slide in self._slides):
            return True
        self._slides[:], self._d[:], sides.ties = slides, d, ties
        return False

    def _join(self, t: float, x: Vector, slide: Slide) -> None:
        """It starts as one that leaves, so that it stays so if the others hold it already."""
        sides, functions, mode = self.sides, self._functions, slide.mode
        if mode in sides.ties or len(self._slides) == self._capacity:
            return
        self._slides.append(slide)
        sides.rebuild(t, x)
        sides.rates(t, self._d, *x)
        # What is compared must not itself jump between the sides, nor its rate for order 2.
        both = [self._d, *(s.across for s in self._slides if s.free and s.kick is None)]
        fits = len({functions.distances(t, d, x)[mode] for d in both}) == 1
        if slide.order == 2:
            speeds = {sides.speeds(t, d, x)[mode] for d in both}
            fits &= len(speeds) == 1 or all(abs(speed) <= stillness(slide) for speed in speeds)
        slide.free = False
        if not (fits and 0 < slide.authority < math.inf):
            self._slides.remove(slide)
        self._balance(t, x)

    def _gather(self, t: float, x: Vector) -> None:
        """Try all the near surfaces together: the states may circle where they meet."""
        distances, trials = self._functions.distances(t, self._d, x), []
        for mode in self._schedule.surfaces.moving:
            level, tolerance = self.sides.level(mode, distances[mode]), self._tolerance(t, x, mode)
            if mode not in self.sides.ties and abs(distances[mode] - level) < tolerance < math.inf:
                side = int(self._d[self._first_mode + mode] > level - self.sides.stairs[mode])
                trials.append(Slide(mode, level, side, 1, tolerance, seen=distances[mode]))
        if self._slides:
            for slide in trials:
                self._join(t, x, slide)
        elif len(trials) > 1:
            self._holds(t, x, *trials)

    def _rest_on_folds(self, t: float, x: Vector) -> None:
        """Hold the rate too, on each near surface that neither side moves across."""
        sides, d = self.sides, self._d
        distances = self._functions.distances(t, d, x)
        for mode in self._schedule.surfaces.moving:
            level, tolerance = sides.level(mode, distances[mode]), self._tolerance(t, x, mode)
            old = next((slide for slide in self._slides if slide.mode == mode), None)
            if old and old.order == 1 and old.kick is None:
                speed = max(abs(sides.speeds(t, at, x)[mode]) for at in (d, old.across))
                bend = max(sides.grips(old, t, x))
            elif mode not in sides.ties and abs(distances[mode] - level) < tolerance:
                speed, bend = map(abs, self._rates_of(mode, t, x))
            else:
                continue
            if speed * speed < 2 * bend * tolerance < math.inf:
                side = int(d[self._first_mode + mode] > level - sides.stairs[mode])
                slide = Slide(mode, level, side, 2, tolerance, seen=distances[mode], authority=bend)
                self._holds(t, x, slide, instead=old)


def _is_held(slide: Slide) -> bool:
    return slide.free and 0 < slide.share < (1.0 if slide.kick is None else math.inf)


def _room(slide: Slide) -> float:
    """It turns negative when the slide has to change."""
    if not slide.free:
        return SHARE_SLACK - slide.push / slide.authority
    room = slide.share + SHARE_SLACK
    return room * (1 + SHARE_SLACK - slide.share) if slide.kick is None else room


def _has_left(slide: Slide, distances: Vector, tolerances: float) -> bool:
    beyond = slide.sign * (slide.level - distances[slide.mode])
    return not slide.free and beyond > tolerances * slide.tolerance


def _as_kick(jump: Vector, x: Vector) -> list[float]:
    """The jump at a size that rounding does not touch; empty if there is none."""
    size = max(abs(change) / (1 + abs(value)) for change, value in zip(jump, x, strict=True))
    return [change / size for change in jump] if 0 < size < math.inf else []
