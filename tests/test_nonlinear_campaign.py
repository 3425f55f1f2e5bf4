"""Predictive governors of random nonlinear loops, against a simulation that shares no code.

RGBLOCKS_NONLINEAR_LOOPS=500 runs that many, in place of a few that draw every feature.
"""

import os

import numpy as np
import pytest
from c_laws import campaign_governor
from nonlinear_loops import FEATURES, Loop

FEW = (0, 1, 2, 7, 9, 11, 12, 18)
SEEDS = range(int(os.environ.get("RGBLOCKS_NONLINEAR_LOOPS", 0))) or FEW
STEPS_A_PERIOD = 12


class Plant:
    """The loop under classical Runge-Kutta steps, with a disturbance that jumps between ends."""

    def __init__(self, loop, draw):
        self.loop, self.draw, self.x, self.w = loop, draw, np.zeros(loop.size), loop.push
        shares = draw.choice([-1, 1], len(loop.spreads))
        if draw.random() < 0.25:
            shares = draw.uniform(-1, 1, len(shares))
        self.p = (1 + shares * loop.spreads).tolist()
        self.log = []

    def hold(self, v):
        loop, h = self.loop, self.loop.period / STEPS_A_PERIOD

        def drive(x):
            return held if "sampled" in loop.has else loop.control(x, v)

        def rates(x):
            x = x.tolist()
            return np.array(loop.rates(x, drive(x), v, self.p, self.w))

        for step in range(STEPS_A_PERIOD):
            x, ticks = self.x, step % (STEPS_A_PERIOD // loop.ticks) == 0
            if ticks:
                held = loop.control(x, v)
            if self.draw.random() < h:
                self.w = -self.w
            a = rates(x)
            b = rates(x + h / 2 * a)
            c = rates(x + h / 2 * b)
            self.x = x + h / 6 * (a + 2 * b + 2 * c + rates(x + h * c))
            self.log += [(ticks, drive(x), *x), (False, drive(self.x), *self.x)]

    def excess(self):
        log = np.array(self.log).T
        found = self.loop.excess(log[2:], log[1])
        if "samples only" not in self.loop.has:
            return found
        ticks = log[:, log[0] == 1]
        at_ticks = self.loop.excess(ticks[2:], ticks[1])
        return {name: found[name] if name == "drive" else at_ticks[name] for name in found}


def safe_share(loop, r):
    """How much of the way from 0 to r has a safe rest."""
    low, high = 0.0, 1.0
    for _ in range(10):
        middle = (low + high) / 2
        low, high = (middle, high) if loop.rests_safely(middle * r) else (low, middle)
    return low


def test_the_few_loops_draw_every_feature():
    assert set().union(*(Loop(seed).features for seed in FEW)) == FEATURES


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_loop_keeps_its_limits_and_is_not_timid(seed):
    loop, draw = Loop(seed), np.random.default_rng([seed, 1])
    model = loop.diagram().compile(method="predictive")
    plant = Plant(loop, draw)
    assert len(model.states) == loop.size
    way = draw.standard_normal(loop.width)
    far = 8 * way / np.linalg.norm(way)
    jumps = [(far, 1.6), (-1e6 * far, 1.6)]
    jumps += [(draw.uniform(-3, 3, loop.width), draw.uniform(0.2, 0.6)) for _ in range(3)]
    last = far * draw.choice([-1, 1])
    with campaign_governor(model) as governor:
        act = governor.reset
        for r, seconds in [*jumps, (last, 4.0)]:
            for _ in range(round(seconds / loop.period)):
                v, act = act(plant.x, r), governor.step
                plant.hold(v.tolist())
    edge = safe_share(loop, last) * last
    reach = (np.linalg.norm(last) - np.linalg.norm(last - v)) / np.linalg.norm(edge)
    assert max(plant.excess().values()) <= 1e-6, plant.excess()
    assert reach > (0.85 if loop.width == 1 else 0.7)
