"""Building the aircraft's sets."""

from collections.abc import Iterator

import numpy as np
import plain
from measure import Result, best_time, faster

import rgblocks as rg
from rgblocks.compiler.error_coordinates import ErrorCoordinates
from rgblocks.diagrams import aircraft
from rgblocks.sets.lifted import lifted_set, linear_stage


def _by_ampyc() -> int:
    from ampyc.utils import Polytope
    from ampyc.utils.set_computation import compute_mpi

    # It needs a bounded start, so it gets a box that the set lies well inside.
    rows = np.vstack([plain.STALL_ROWS, np.eye(3)[1:], -np.eye(3)[1:]])
    start = Polytope(rows, np.concatenate([plain.STALL_LIMITS, [100, 1, 100, 1]]))
    return len(compute_mpi(start, plain.STEP, max_iter=500).A)


def results() -> Iterator[Result]:
    ours, linear = best_time(
        lambda: rg.admissible_set(plain.STEP, plain.STALL_ROWS, plain.STALL_LIMITS), 20
    )
    assert (linear.horizon, len(linear.h)) == (76, 107)
    for name, work, repeats, target in (
        ("ampyc", _by_ampyc, 2, 100),
        ("a plain loop on pycddlib", plain.linear_set_by_cdd, 20, 1),
    ):
        seconds, rows = best_time(work, repeats)
        yield faster("linear set", ours, name, seconds, target, f"107 rows; theirs {rows}")

    whole, model = best_time(lambda: aircraft.build().compile(method="lifted"), 5)
    compiled = model._compiled
    problem = ErrorCoordinates(
        compiled.loop, compiled.certificate.design.prediction, 1e-3, np.zeros(1)
    ).problem()
    stage = linear_stage(problem)
    ours, _ = best_time(lambda: lifted_set(problem, stage), 5)
    scale = np.abs(linear.bounds()).max(axis=0)
    other, (H, h) = best_time(lambda: plain.lifted_set_by_linprog(scale), 1)
    rng = np.random.default_rng(0)
    alpha, rate, force = rng.uniform([-0.01, -0.7, -8e5], [0.265, 0.9, 5e5], (100_000, 3)).T
    z = np.column_stack([alpha, rate, alpha + (plain.KD * rate + force) / plain.KP])
    theirs = (plain.monomials(z / scale) @ H.T <= h).all(axis=1)
    differ = int((model.moas.contains(z[:, :2], z[:, 2:]) != theirs).sum())
    assert differ <= 10
    accuracy = f"{differ} of 100,000 points differ"
    yield faster("lifted set", ours, "a plain loop on linprog", other, 10, accuracy)
    yield faster("whole compile", whole, "the same loop", other, 5, accuracy)
