"""Random loops against brute force, and the campaign of governed loops.

RGBLOCKS_RANDOM_LOOPS=2000 runs the full campaign.
"""

import functools
import os

import campaign_oracle
import numpy as np
import pytest
from c_laws import Exported, Loaded, Shadowed
from campaign import FEATURES, draw, is_tick
from engines import assert_agree
from hypothesis import given, settings
from hypothesis import strategies as st
from random_loops import RandomLoop
from savings import thorough

from rgblocks import blocks

FEW = (0, 2, 7, 8, 12, 14, 15, 19, 24, 30, 31, 34)
SEEDS = range(int(os.environ.get("RGBLOCKS_RANDOM_LOOPS", 0))) or FEW
# In loop 34, a row that no plan can move lies among those that a QP must take in.
FOR_THE_C = thorough([*range(5), 34], 34) if SEEDS is FEW else range(len(SEEDS) // 6)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("method", ["lifted", "direct"])
def test_set_agrees_with_brute_force_in_any_units(seed, method):
    loop = RandomLoop(seed, states=1 + seed % 3, degree=2 + seed % 2, decades=6)
    governor = blocks.ReferenceGovernor(0.8, enforce="samples")
    model = loop.diagram(governor).compile(method=method)
    points = loop.points(40_000)
    inside, truth = loop.contains(model, points), loop.admissible(points, 0.8, steps=100)
    assert model.moas.method == method
    assert truth.sum() > 2000
    assert not (inside & ~truth).any()
    assert inside.sum() >= 0.999 * truth.sum()


@settings(max_examples=6)
@given(seed=st.integers(0, 10**6), references=st.integers(1, 2))
def test_set_for_all_times_lies_inside_fine_grid_brute_force(seed, references):
    loop = RandomLoop(seed, references=references, sampled=False)
    model = loop.diagram(blocks.ReferenceGovernor(0.8)).compile(method="direct")
    points = loop.points(3000)
    inside, truth = loop.contains(model, points), loop.admissible(points, 0.8, 17, steps=70)
    assert truth.sum() > 30
    assert not (inside & ~truth).any()
    assert inside.sum() >= 0.95 * truth.sum()


@pytest.mark.parametrize("seed", [0, 2])
def test_lifted_and_direct_agree_between_samples_and_for_a_held_command(seed):
    loop = RandomLoop(seed, states=2, degree=2, sampled=False)
    diagram, points = loop.diagram(blocks.ReferenceGovernor()), loop.points(8000)
    lifted, direct = (
        loop.contains(diagram.compile(method=m), points) for m in ("lifted", "direct")
    )
    truth = loop.admissible(points, 1.0, 9, steps=150)
    assert not ((lifted | direct) & ~truth).any()
    assert (lifted != direct).sum() <= 0.005 * truth.sum()
    assert min(lifted.sum(), direct.sum()) >= 0.97 * truth.sum()


def shares_of_limits(loop, t, x, v, w):
    """How much of the way from the origin to each limit was used, where the limit is promised."""
    promised = loop.is_sample(t) if "samples" in loop.features else slice(None)
    return {
        limit.name: share(limit.value(x, v, w)[..., promised], limit.lower, limit.upper)
        for limit in loop.limits
    }


def shares_of_saturations(loop, run):
    shares = {}
    for path in loop.paths:
        for name, block in path.stages.items():
            u = run[f"{name}.u"]
            if isinstance(block, blocks.Saturation):
                lower = -np.inf if block.lower is None else block.lower
                shares[name] = share(*(s - path.origin for s in (u, lower, block.upper)))
            elif isinstance(block, blocks.RateLimiter):
                slope = (u - run[f"{name}.x"]) / (block.dt or block.lag)
                acting = is_tick(run.t, block.dt) if block.dt else slice(None)
                shares[name] = share(slope[acting], -block.falling, block.rate)
    return shares


def share(values, lower, upper):
    return np.max([values / lower, values / upper])


def assert_kept_and_not_timid(loop, shares):
    # Far from 0, the floats themselves are further apart than the run's tolerance.
    tolerance = 5e-7 + 50 * np.spacing(loop.distance)
    assert {name: used for name, used in shares.items() if not used <= 1 + tolerance} == {}
    # The reference is far out of reach, so a governor that is not timid comes near a limit.
    assert max(shares.values()) > 0.5


@pytest.fixture(scope="module", params=SEEDS)
def drawn(request):
    """A loop of the campaign, and run_in(engine), which is made once."""
    loop = draw(request.param)
    print(loop.features)
    model = loop.diagram.compile()
    return loop, functools.cache(lambda engine: model.simulate(engine=engine, **loop.settings))


def test_the_engines_agree(drawn):
    _, run_in = drawn
    python, native = run_in("python"), run_in("native")
    assert (python.engine, native.engine) == ("python", "native")
    assert_agree(python, native, 1e-6)


def test_governed_loop_keeps_its_limits_and_stays_feasible(drawn):
    loop, run_in = drawn
    run = run_in("python")
    x = (run["plant.y"].reshape(len(run.t), -1) - loop.x_origin) / loop.x_unit
    v = (run["gov.v"].reshape(len(run.t), -1) - loop.v_origin) / loop.v_unit
    shares = shares_of_limits(loop, run.t, x.T, v.T, run["w.y"].T)
    assert_kept_and_not_timid(loop, shares | shares_of_saturations(loop, run))
    for name, report in run.constraints.items():
        at_samples = "samples" in loop.features and name.startswith(("box", "curve"))
        assert not (report.violated_at_samples if at_samples else report.violated), name
    assert not run["gov.fallback"].any()
    assert not run.broken_assumptions


@pytest.mark.parametrize("seed", FOR_THE_C)
def test_the_c_keeps_the_limits_of_an_independent_simulation_and_follows_python(seed, tmp_path):
    loop = draw(seed, without=campaign_oracle.UNSUPPORTED)
    print(loop.features)
    model, rng = loop.diagram.compile(), np.random.default_rng(seed)
    both = Shadowed(model, Exported(model, tmp_path) if seed % 10 == 9 else Loaded(model))
    *signals, saturations, fallbacks = campaign_oracle.simulate(loop, model, both, rng)
    assert_kept_and_not_timid(loop, shares_of_limits(loop, *signals) | saturations)
    assert not fallbacks
    print(both.tolerance, both.worst())
    assert both.worst() <= both.tolerance


def test_quick_campaign_draws_every_feature():
    assert {name for seed in FEW for name in draw(seed).features} == FEATURES


@pytest.mark.usefixtures("fresh_proofs")
def test_a_seed_gives_the_same_run_every_time():
    first, second = (
        loop.diagram.compile().simulate(**loop.settings) for loop in (draw(1), draw(1))
    )
    np.testing.assert_equal(first.signals, second.signals)
