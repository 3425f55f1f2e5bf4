"""The aircraft worked out by hand and by brute force, with nothing from rgblocks."""

import itertools

import numpy as np
from scipy.linalg import expm
from scipy.optimize import linprog

DEGREE = np.pi / 180
KP, KD, GAIN, PERIOD = 5.2e7, 7.6e6, 40 / 4.5e6, 0.01
STALL, FORCE = (-0.2 * DEGREE, 14.7 * DEGREE), 4e5
NOMINAL = {"l0": 2.5e5, "l1": 8.6e6, "l3": 4.35e7}
CORNERS = [
    {name: value * factor for (name, value), factor in zip(NOMINAL.items(), factors, strict=True)}
    for factors in itertools.product((0.8, 1.2), repeat=3)
]
EVERY_CORNER = {name: np.array([[corner[name]] for corner in CORNERS]) for name in NOMINAL}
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
    return (
        -KP * (alpha - z[..., 2]) - KD * z[..., 1] + (l0 + l1 * alpha - l3 * (alpha * alpha**2)) / 5
    )


def within_limits(z):
    kept = (z[:, 0] >= STALL[0]) & (z[:, 0] <= STALL[1])
    return kept & (np.abs(force(z, **EVERY_CORNER)).max(axis=0) <= FORCE)


def admissible(points, decay=0.98, instants=1, steps=400):
    """Whether each z keeps the limits at `instants` times of each period, both ends included."""
    inside = [expm(FLOW * PERIOD * s).T for s in np.linspace(0, 1, instants)]
    alive, z = np.arange(len(points)), np.array(points)
    for _ in range(steps):
        for move in inside:
            kept = within_limits(z @ move)
            if not kept.all():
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


def can_settle_by(step, fractions, length=110):
    """Whether some v sequence from 14 deg is within 0.1 deg from `step` on, by sequential LPs.

    The limits are imposed at these fractions of each period. The answer is checked exactly.
    """
    z = np.zeros((length, 3, 1 + length))
    state = np.outer([14 * DEGREE, 0], np.eye(1 + length)[0])
    for k in range(length):
        z[k] = np.vstack([state, np.eye(1 + length)[1 + k]])
        state = transition(1)[:2] @ z[k]
    seen = np.concatenate([expm(FLOW * PERIOD * s) @ z for s in fractions])
    alpha, one = seen[:, 0], np.eye(1 + length)[0]
    linear = KP * (seen[:, 2] - alpha) - KD * seen[:, 1]
    guess = np.tile(np.clip(1 - np.arange(length) / step, 0, 1) * 14 * DEGREE, len(fractions))[
        :, None
    ]
    for _ in range(4):
        cube = 3 * guess**2 * alpha - 2 * guess**3 * one
        heavy, light = (
            (linear + (c["l0"] * one + c["l1"] * alpha - c["l3"] * cube) / 5) / FORCE
            for c in (HEAVY, LIGHT)
        )
        late = z[step:, 0] / (0.1 * DEGREE)
        rows = np.vstack(
            [heavy - one, -light - one, late - one, -late - one, alpha / STALL[0] - one]
        )
        slack = -np.ones((len(rows), 1))
        found = linprog(
            np.eye(1 + length)[-1],
            np.hstack([rows[:, 1:], slack]),
            -rows[:, 0],
            bounds=(None, None),
        )
        v = np.append(1, found.x[:-1])
        guess = (alpha @ v)[:, None]
    return bool(found.fun <= 0 and within_limits(seen @ v).all())
