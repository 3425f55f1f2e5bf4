"""Governing a loop with a delay far shorter than its period, against independent sums."""

import numpy as np
import pytest
from scipy.linalg import expm

import rgblocks as rg
from rgblocks import blocks
from rgblocks.compiler.hybrid import Grid
from rgblocks.sets.disturbance_set import DisturbanceSet

PERIOD, DELAY, ERROR = 0.1, 1e-3, 1e-2


@pytest.mark.parametrize("seed", range(4))
def test_the_spread_of_a_stiff_flow_holds_the_true_one_closely_in_few_pieces(seed):
    rng = np.random.default_rng(seed)
    flow = np.zeros((5, 5))
    flow[:2, :2], flow[2:4, 2:4] = [[-1, 4], [-4, -1]], [[-300, 200], [-200, -300]]
    flow[:4] += rng.normal(size=(4, 5)) * [1, 1, 3, 3, 5]
    noise, directions = DisturbanceSet(np.eye(5)[:, 4:]), rng.normal(size=(20, 5))
    grid, steps = Grid(flow, 1.0, 4), 50_000
    response, move = [expm(flow / steps / 2) @ flow[:, 4]], expm(flow / steps)
    for _ in range(steps - 1):
        response.append(move @ response[-1])
    true = np.abs(np.array(response) @ directions.T).mean(axis=0)
    spread = grid.pushed(noise)
    assert spread.segments.shape[1] < grid.count / 2
    for found in (spread.reach(directions), grid.pushes(noise, directions)[1].sum(axis=0)):
        assert (true * (1 - 1e-6) <= found).all()
        assert (found <= true * 1.005).all()


@pytest.mark.parametrize("order", [2, 4])
def test_the_limit_holds_with_the_true_delay_and_the_worst_error(order):
    delay = blocks.TransportDelay(DELAY, order=order, error=ERROR)
    d = rg.Diagram("d")
    v = d.add("r", blocks.Constant(2.0)) >> d.add("gov", blocks.ReferenceGovernor(dt=PERIOD))
    p = d.add("p", blocks.StateSpace(-1, 1, 1))
    2 * v - (p >> d.add("z", delay)) >> p
    d.constrain("y", p.y, -1, 1)
    model, pade, h = d.compile(), delay.design_model().block, DELAY / 4
    exact = expm(h * np.block([[pade.A, pade.B], [np.zeros((1, order + 1))]]))[:order]
    assert model.states[0] == "p.x"
    # The push makes the true delay differ from its model by nearly all that is allowed.
    for push in (0.0, 0.99 * ERROR):
        governor, y, z = model.governor(), [0.0] * 5, np.zeros(order)
        for k in range(70):
            r, state = 2.0 if k < 35 else -2.0, [y[-1], *z]
            (command,) = governor.step(state, r) if k else governor.reset(state, r)
            for _ in range(round(PERIOD / h)):
                drive = 2 * command - (y[-5] + y[-4]) / 2 + push * np.sign(r)
                y.append(drive + (y[-1] - drive) * np.exp(-h))
                z = exact @ np.append(z, (y[-2] + y[-1]) / 2)
        assert 0.98 < max(y) <= 1
        assert -1 <= min(y) < -0.98
