"""The screen that spares most of a large set's rows, against all of them."""

import numpy as np


def test_the_screen_clears_no_row_that_is_broken(ready):
    design = ready("aircraft_safe").governor().design
    region, rest, rng = design.region, design.rest_point(), np.random.default_rng(0)
    block = max(region.blocks, key=len)
    moves = np.linalg.pinv(region.frame[1:]) * region.widths
    answers, cleared = [], []
    for size in np.geomspace(1e-6, 1, 300):
        point = region.inner(rest + size * moves @ rng.normal(size=len(region.widths)))
        worst = block.values(point[:, None]).reshape(len(block.signs), -1).max(axis=0)
        clear = np.delete(worst, block._screen.doubted(point))
        assert clear.max(initial=0.0) <= 0
        assert block.within(point, 1e-9) == (worst.max() <= 1e-9)
        answers.append(worst.max() <= 1e-9)
        cleared.append(len(clear) / len(worst))
    assert 0.1 < np.mean(answers) < 0.9
    assert np.mean(cleared) > 0.3
