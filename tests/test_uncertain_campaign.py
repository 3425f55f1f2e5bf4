"""The campaign of governed loops with uncertain dynamics.

RGBLOCKS_UNCERTAIN_LOOPS=1000 runs the full campaign.
"""

import os

import pytest
from c_laws import campaign_governor
from uncertain_loops import FEATURES, UncertainLoop

# Quick to compile, and between them they have every feature.
QUICK_SEEDS = (12, 18, 23, 28, 59, 62, 93, 95, 103, 105, 116)
COUNT = os.environ.get("RGBLOCKS_UNCERTAIN_LOOPS")


@pytest.mark.parametrize("seed", range(int(COUNT)) if COUNT else QUICK_SEEDS)
def test_governor_keeps_the_limits_at_corners_and_inside_the_box(seed):
    loop = UncertainLoop(seed)
    print(loop.features)
    model, most = loop.diagram().compile(), 0.0
    for ratios in loop.trial_ratios():
        with campaign_governor(model) as governor:
            shares, fallbacks = loop.simulate(model, governor, ratios)
        assert {name: used for name, used in shares.items() if not used <= 1 + 1e-7} == {}, ratios
        assert not fallbacks
        most = max(most, *shares.values())
    # The reference is far out of reach, so a governor that is not timid comes near a limit.
    assert most > 0.5


def test_quick_campaign_draws_every_feature():
    assert {name for seed in QUICK_SEEDS for name in UncertainLoop(seed).features} == FEATURES
