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
    k, d = rg.Uncertain(0.1, rel=0.1, name="k"), rg.Diagram("motor")
    pi = d.add("pi", blocks.SetpointPID(kp=0.1, ki=1.0))
    motor = d.add(
        "motor", blocks.StateSpace([[-200, -200 * k], [1000 * k, -0.1]], [200, 0], np.eye(2))
    )
    gov = d.add("gov", blocks.ReferenceGovernor(dt=0.05))
    d.add("r", blocks.Step(10.0, 200.0, 0.0)) >> gov >> pi.r >> motor
    motor.y[1] >> pi.y
    d.constrain("current", motor.y[0], -2, 2)
    model = d.compile()
    assert "may stall for good" in str(model)
    # At 200 rad/s, the back EMFs of the weakest and the strongest motor differ by 4 V, or 4 A.
    run = model.simulate(14.0, parameters={"k": 0.09})
    assert run["gov.v"][-1] > 100
    assert any("no further move could be proved" in note for note in run.notes)
