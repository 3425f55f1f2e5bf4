"""References far beyond a limit near the start, and stalls that an uncertain loop cannot avoid."""

import numpy as np
import pytest
from loops import governed

import rgblocks as rg
from rgblocks import blocks


@pytest.mark.parametrize("engine", ["python", "native"])
@pytest.mark.parametrize(("upper", "reference"), [(5000, 3000.0), (None, 3e7)])
def test_a_late_large_step_leaves_a_touched_limit(upper, reference, engine):
    d = governed(blocks.TransferFunction([1], [1, 1]), reference=blocks.Step(0.2, 0.0, reference))
    d.constrain("y", d["plant"].y, 0, upper)
    run = d.compile().simulate(2.0, engine=engine)
    assert not run.violated
    assert run["gov.v"][-1] == reference


@pytest.mark.parametrize("lower", [-1e-12, -1e-7])
def test_a_limit_just_below_the_start_is_no_worse_than_one_on_it(lower):
    d = governed(blocks.StateSpace([[0, 1], [-4, -1]], [0, 4], [1, 0]), reference=0.5)
    d.constrain("y", d["plant"].y, lower, 1)
    assert d.compile().simulate(0.2)["gov.v"][0] == 0.5


def test_a_stall_is_foreseen_in_the_summary_and_noted_by_the_run():
    k = rg.Uncertain(1.0, rel=0.3, name="k")
    d = governed(blocks.StateSpace(-k, 1, 1), reference=blocks.Step(20.0, 8.0, 0.0))
    d.constrain("x", d["plant"].y, 0, 10)
    d.constrain("rate", d["plant"].u - k * d["plant"].y, -1, 1)
    model = d.compile()
    assert "may stall for good" in str(model)
    run = model.simulate(60.0, parameters={"k": 1.3})
    # Were k 0.7, the rate at the true rest x = v / 1.3 would be 0.6 x.
    assert run["gov.v"][-1] > 1.3 / 0.6
    assert np.any(["no further move could be proved" in note for note in run.notes])
