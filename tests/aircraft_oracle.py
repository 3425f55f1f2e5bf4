"""The aircraft worked out by hand and by brute force, with nothing from rgblocks."""

import itertools

import numpy as np
from scipy.linalg import expm

DEGREE = np.pi / 180
KP, KD, GAIN, PERIOD = 5.2e7, 7.6e6, 40 / 4.5e6, 0.01
STALL, FORCE = (-0.2 * DEGREE, 14.7 * DEGREE), 4e5
NOMINAL = {"l0": 2.5e5, "l1": 8.6e6, "l3": 4.35e7}
CORNERS = [
    {name: value * factor for (name, value), factor in zip(NOMINAL.items(), factors, strict=True)}
    for factors in itertools.product((0.8, 1.2), repeat=3)
]
HEAVY = {"l0": 3e5, "l1": 1.032e7, "l3": 3.48e7}
LIGHT = {"l0": 2e5, "l1": 6.88e6, "l3": 5.22e7}

# For z = (alpha, alpha_dot, v), with v held.
FLOW = np.array([[0, 1, 0], [-GAIN * KP, -GAIN * KD, GAIN * KP], [0, 0, 0]])


def transition(decay):
    step = expm(FLOW * PERIOD)
    step[2, 2] = decay
    return step


def force(z, l0, l1, l3):
    alpha = z[..., 0]
    return -KP * (alpha - z[..., 2]) - KD * z[..., 1] + (l0 + l1 * alpha - l3 * alpha**3) / 5


def within_limits(z):
    kept = (z[:, 0] >= STALL[0]) & (z[:, 0] <= STALL[1])
    for corner in CORNERS:
        kept &= np.abs(force(z, **corner)) <= FORCE
    return kept


def admissible(points, decay=0.98, instants=1, steps=400):
    """Whether each z keeps the limits at `instants` times of each period, both ends included."""
    inside = [expm(FLOW * PERIOD * s).T for s in np.linspace(0, 1, instants)]
    alive, z = np.arange(len(points)), np.array(points)
    for _ in range(steps):
        for move in inside:
            kept = within_limits(z @ move)
            alive, z = alive[kept], z[kept]
        z = z @ transition(decay).T
    return np.isin(np.arange(len(points)), alive)


def near_the_set(count, seed=0):
    """Random z in the thin slab where the force is anywhere near its limits."""
    rng = np.random.default_rng(seed)
    alpha, rate = rng.uniform(-0.01, 0.265, count), rng.uniform(-0.7, 0.9, count)
    return np.column_stack([alpha, rate, alpha + (KD * rate + rng.uniform(-8e5, 5e5, count)) / KP])


def settling_time(run, target=0.0):
    outside = np.flatnonzero(np.abs(run["plant.alpha"] - target) > 0.1 * DEGREE)
    return run.t[outside[-1] + 1]
