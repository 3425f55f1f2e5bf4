"""A quick subset of the textbook loops in benchmarks/loops."""

import runpy
from pathlib import Path

import pytest
from savings import thorough

import rgblocks as rg

SCORER = runpy.run_path(str(Path(__file__).parent.parent / "benchmarks" / "score_loops.py"))
NOT_BOUNDED = ["arm_computed_torque", "cart_pole", "lane_change", "magnet", "reactor", "spacecraft"]


@pytest.mark.parametrize(
    "name", thorough(["afti16", "battery", "cruise_mass", "servo_overshoot"], "cruise_mass")
)
def test_a_linear_loop_is_safe_and_nearly_as_good_as_the_best(name):
    score = SCORER["score"](name)
    assert score.verdict == "ok"
    assert score.rows < 2000


@pytest.mark.parametrize("name", ["arm_computed_torque", "lane_change", "magnet", "pendulum"])
def test_a_nonlinear_loop_is_too(name):
    score = SCORER["score"](name)
    assert (score.method, score.verdict) == ("predictive", "ok")


@pytest.mark.parametrize("name", NOT_BOUNDED)
def test_a_linear_method_s_refusal_is_short_and_names_the_term_and_its_block(name):
    diagram = runpy.run_path(str(SCORER["LOOPS"][name]))["build"]()
    with pytest.raises(rg.RgblocksError, match=r"The term .*from \w+") as caught:
        diagram.compile(method="hull")
    assert len(str(caught.value)) < 450
    assert "Pow" not in str(caught.value)
