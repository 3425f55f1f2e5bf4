"""Seeded random plants with limits, and brute-force prediction of their limits."""

import itertools
import math

import numpy as np
from scipy.linalg import expm

import rgblocks as rg
from rgblocks import blocks

PERIOD = 0.1


class RandomLoop:
    """A stable plant with a limit on each state and up to two uncertain polynomial limits.

    The diagram states it in the units `units`; the attributes here are all in units of 1.
    """

    def __init__(self, seed, states=None, references=1, degree=None, sampled=None, decades=3):
        self.rng = rng = np.random.default_rng(seed)
        self.n = n = states or int(rng.integers(1, 7))
        self.references = references = min(references, n)
        self.sampled = bool(rng.integers(2)) if sampled is None else sampled
        flow = rng.standard_normal((n, n)) * 2
        self.flow = flow - (np.linalg.eigvals(flow).real.max() + rng.uniform(1, 4)) * np.eye(n)
        self.gain = -self.flow @ np.linalg.qr(rng.standard_normal((n, references)))[0]
        self.lower, self.upper = -rng.uniform(0.5, 2, n), rng.uniform(0.5, 2, n)
        self.thetas = [(1 - w, 1 + w) for w in rng.uniform(0.05, 0.4, rng.integers(1, 4))]
        degree = degree or int(rng.integers(1, 4))
        self.polynomials = [self._polynomial(degree) for _ in range(rng.integers(1, 3))]
        self.units = 10.0 ** np.random.default_rng(seed + 1).uniform(
            -decades, decades, n + references + 1
        )

    def _polynomial(self, degree):
        """Terms (coefficient, index of theta or None, indices into z), and two limits."""
        rng, size = self.rng, self.n + self.references
        terms = [
            (
                rng.uniform(0.3, 1.2) * rng.choice([-1, 1]),
                int(rng.integers(len(self.thetas))) if rng.uniform() < 0.6 else None,
                rng.integers(size, size=order).tolist(),
            )
            for order in (degree, 1, *rng.integers(1, degree + 1, size=2))
        ]
        return terms, -rng.uniform(0.4, 1.2) if rng.uniform() < 0.7 else None, rng.uniform(0.4, 1.2)

    def move(self, seconds):
        """The map of z = (x, v) over a time for which v is held."""
        top = np.hstack([self.flow, self.gain])
        return expm(np.vstack([top, np.zeros((self.references, top.shape[1]))]) * seconds)

    def diagram(self, governor):
        n, m = self.n, self.references
        x_units, v_units, limit_unit = np.split(self.units, [n, n + m])
        A, B = (
            np.split(self.move(PERIOD)[:n], [n], axis=1) if self.sampled else (self.flow, self.gain)
        )
        A, B = x_units[:, None] * A / x_units, x_units[:, None] * B / v_units
        d = rg.Diagram("random")
        plant = d.add(
            "plant", blocks.StateSpace(A, B, np.eye(n), dt=PERIOD if self.sampled else None)
        )
        v = d.add("r", blocks.Constant(np.zeros(m))) >> d.add("gov", governor)
        v = v >> d.add("hold", blocks.ZeroOrderHold(PERIOD))
        v >> plant
        d.constrain("box", plant.y, self.lower * x_units, self.upper * x_units)
        z = [plant.y[i] / x_units[i] for i in range(n)] + [v[i] / v_units[i] for i in range(m)]
        thetas = [
            rg.Uncertain(1, lower=a, upper=b, name=f"k{i}") for i, (a, b) in enumerate(self.thetas)
        ]
        for i, (terms, lower, upper) in enumerate(self.polynomials):
            value = evaluate(terms, z, thetas)
            unit = float(limit_unit[0])
            d.constrain(f"curve{i}", value * unit, lower and lower * unit, upper * unit)
        return d

    def admissible(self, points, decay, instants=1, steps=250):
        """Undisturbed, for a v that decays to 0; at `instants` times of each period."""
        inside = [self.move(PERIOD * s).T for s in np.linspace(0, 1, instants)]
        step = self.move(PERIOD)
        step[self.n :] *= decay
        alive, z = np.arange(len(points)), np.array(points)
        for _ in range(steps):
            for move in inside:
                kept = self._within(z @ move)
                if not kept.all():
                    alive, z = alive[kept], z[kept]
            z = z @ step.T
        return np.isin(np.arange(len(points)), alive)

    def _within(self, z):
        z = np.ascontiguousarray(z.T)
        kept = ((z[: self.n] >= self.lower[:, None]) & (z[: self.n] <= self.upper[:, None])).all(0)
        corners = np.array(list(itertools.product(*self.thetas))).T[:, :, None]
        for terms, lower, upper in self.polynomials:
            values = np.atleast_2d(evaluate(terms, z, corners))
            kept &= (values.max(axis=0) <= upper) & (values.min(axis=0) >= (lower or -np.inf))
        return kept

    def points(self, count):
        spread = self.rng.uniform(0.1, 1.3, (count, 1))
        return spread * self.rng.uniform(-1.5, 1.5, (count, self.n + self.references))

    def contains(self, model, points):
        scaled = points * self.units[:-1]
        return model.moas.contains(scaled[:, : self.n], scaled[:, self.n :])


def evaluate(terms, z, thetas):
    return sum(
        math.prod((z[i] for i in factors), start=1) * (c if theta is None else c * thetas[theta])
        for c, theta, factors in terms
    )
