"""Random loops against brute force, and governed under disturbances and changing references.

RGBLOCKS_RANDOM_LOOPS=1000 runs the full campaign.
"""

import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_loops import PERIOD, RandomLoop

from rgblocks import blocks

GOVERNED_LOOPS = int(os.environ.get("RGBLOCKS_RANDOM_LOOPS", "48"))


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("method", ["lifted", "direct"])
def test_set_agrees_with_brute_force_in_any_units(seed, method):
    loop = RandomLoop(seed, states=1 + seed % 3, degree=2 + seed % 2, decades=6)
    governor = blocks.ReferenceGovernor(0.8, enforce="samples")
    model = loop.diagram(governor).compile(method=method)
    points = loop.points(100_000)
    inside, truth = loop.contains(model, points), loop.admissible(points, 0.8, steps=100)
    assert model.moas.method == method
    assert truth.sum() > 2000
    assert not (inside & ~truth).any()
    assert inside.sum() >= 0.999 * truth.sum()


@settings(max_examples=10)
@given(seed=st.integers(0, 10**6), references=st.integers(1, 2))
def test_set_for_all_times_lies_inside_fine_grid_brute_force(seed, references):
    loop = RandomLoop(seed, references=references, sampled=False)
    model = loop.diagram(blocks.ReferenceGovernor(0.8)).compile(method="direct")
    points = loop.points(3000)
    inside, truth = loop.contains(model, points), loop.admissible(points, 0.8, 17, steps=70)
    assert truth.sum() > 30
    assert not (inside & ~truth).any()
    assert inside.sum() >= 0.95 * truth.sum()


@pytest.mark.parametrize("seed", range(4))
def test_lifted_and_direct_agree_between_samples_and_for_a_held_command(seed):
    loop = RandomLoop(seed, states=2, degree=2, sampled=False)
    diagram, points = loop.diagram(blocks.ReferenceGovernor()), loop.points(20_000)
    lifted, direct = (
        loop.contains(diagram.compile(method=m), points) for m in ("lifted", "direct")
    )
    truth = loop.admissible(points, 1.0, 9, steps=150)
    assert not ((lifted | direct) & ~truth).any()
    assert (lifted != direct).sum() <= 0.005 * truth.sum()
    assert min(lifted.sum(), direct.sum()) >= 0.97 * truth.sum()


def disturbance_for(seed):
    dt = [None, PERIOD, PERIOD / 2][seed % 3]
    if seed % 5 == 0:
        return blocks.PolytopeDisturbance([[-0.01, -0.01], [0.025, 0.0], [0.0, 0.02]], dt)
    return blocks.Disturbance([-0.015, 0.0], [0.015, 0.02], dt)


@pytest.mark.parametrize("seed", range(GOVERNED_LOOPS))
def test_governed_loop_keeps_its_limits_and_stays_feasible(seed):
    loop = RandomLoop(seed, references=1 + (seed % 7 > 4))
    governor = [
        blocks.ReferenceGovernor(),
        blocks.ReferenceGovernor(0.85),
        blocks.CommandGovernor(),
        blocks.ExtendedCommandGovernor(3, 0.5, tracking=seed % 8 // 4),
    ][seed % 4]
    model = loop.diagram(governor, disturbance_for(seed)).compile()
    values = loop.rng.uniform(-5, 5, (5, loop.references)) * loop.units[loop.n : -1]
    reference = blocks.Recorded(np.arange(5) * 1.55, values, hold=seed % 11 > 2)
    corner = {name: loop.rng.choice(loop.thetas[int(name[1:])]) for name in model.parameters}
    how = "random" if seed % 13 < 3 else "adversarial"
    run = model.simulate(8.0, parameters=corner, seed=seed, reference=reference, disturbances=how)
    assert not run.violated
    assert not run["gov.fallback"].any()
    assert not run.broken_assumptions
    # The reference is far out of reach, so a governor that is not timid comes near a limit.
    assert min(report.margin / report.scale for report in run.constraints.values()) < 0.75
