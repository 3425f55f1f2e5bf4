"""The aircraft's sets as one would first write them: a loop that asks an LP about every row."""

import itertools
from typing import Any

import cdd
import numpy as np
from scipy.linalg import expm
from scipy.optimize import linprog

KP, KD, GAIN = 5.2e7, 7.6e6, 40 / 4.5e6
STEP = expm(np.array([[0, 1, 0], [-GAIN * KP, -GAIN * KD, GAIN * KP], [0, 0, 0]]) * 0.01)
STEP[2, 2] = 0.98
STALL_ROWS, STALL_LIMITS = np.array([[1.0, 0, 0], [-1.0, 0, 0]]), np.radians([14.7, 0.2])
CORNERS = list(itertools.product(*((0.8 * c, 1.2 * c) for c in (2.5e5, 8.6e6, 4.35e7))))
EXPONENTS = np.array([e for e in itertools.product(range(4), repeat=3) if 1 <= sum(e) <= 3])


def monomials(z: Any) -> Any:
    return np.prod(z[..., None, :] ** EXPONENTS, axis=-1)


def linear_set_by_cdd() -> int:
    """The number of rows."""
    table, front = np.column_stack([STALL_LIMITS, -STALL_ROWS]).tolist(), STALL_ROWS
    while True:
        front, new = front @ STEP, []
        for row, limit in zip(front.tolist(), STALL_LIMITS, strict=True):
            program = cdd.linprog_from_array([*table, [0, *row]], cdd.LPObjType.MAX)
            cdd.linprog_solve(program)
            if program.status != cdd.LPStatusType.OPTIMAL or program.obj_value > limit + 1e-9:
                new.append([limit, *(-entry for entry in row)])
        if not new:
            matrix = cdd.matrix_from_array(table, rep_type=cdd.RepType.INEQUALITY)
            cdd.matrix_redundancy_remove(matrix)
            return len(matrix.array)
        table += new


def lifted_set_by_linprog(scale: Any) -> tuple[Any, Any]:
    """Rows and limits on the monomials of z / scale, each of which is bounded by 1."""
    points = np.random.default_rng(0).uniform(-1, 1, (200, 3))
    z, lifted = points * scale, monomials(points)

    def fitted(values: Any) -> Any:
        return np.linalg.lstsq(lifted, values)[0].T

    step = fitted(monomials(z @ STEP.T / scale))
    rows, limits = list(fitted(z @ STALL_ROWS.T)), list(STALL_LIMITS)
    for (l0, l1, l3), sign in itertools.product(CORNERS, (1, -1)):
        force = KP * (z[:, 2] - z[:, 0]) - KD * z[:, 1] + (l1 * z[:, 0] - l3 * z[:, 0] ** 3) / 5
        rows.append(sign * fitted(force) / 4e5)
        limits.append(1 - sign * l0 / 5 / 4e5)
    front = np.vstack([rows, np.eye(19), -np.eye(19)])
    bounds = np.concatenate([limits, np.ones(38)])
    H, h = front, bounds

    def cuts(row: Any, limit: float, H: Any, h: Any) -> bool:
        found = linprog(-row, H, h, bounds=(None, None))
        return bool(found.status != 0 or -found.fun > limit + 1e-9)

    while len(front):
        front = front @ step
        needed = [cuts(row, limit, H, h) for row, limit in zip(front, bounds, strict=True)]
        front, bounds = front[needed], bounds[needed]
        H, h = np.vstack([H, front]), np.append(h, bounds)
    keep = np.ones(len(H), dtype=bool)
    for i in range(len(H)):
        keep[i] = False
        keep[i] = cuts(H[i], h[i], H[keep], h[keep])
    return H[keep], h[keep]
