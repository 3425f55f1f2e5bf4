"""Evidence for and against a guarantee, and variants side by side."""

import dataclasses

import control
import numpy as np
import pytest
from loops import SERVO, governed, pushed, servo

import rgblocks as rg
from rgblocks import blocks, errors
from rgblocks.analysis.verification import _is_clear
from rgblocks.diagrams import aircraft_swap
from rgblocks.simulation.run import ConstraintReport, RunRecord


@pytest.mark.parametrize(
    "name", ["dc_motor", "duffing", "vehicle", "multirate", "aircraft_disturbed"]
)
def test_a_true_set_passes_and_one_loosened_by_two_percent_is_caught(ready, name):
    model = ready(name)
    found = model.verify(points=32)
    assert found.ok
    assert min(found.margins.values()) > -1e-9
    assert "No counterexample" in str(found)
    loosened = model.verify(points=32, loosen=0.02)
    assert not loosened
    assert loosened.counterexample.run.violated


def test_a_set_built_for_wider_limits_is_caught():
    honest, wider = servo().compile(), servo(travel=1.1 * 1.02).compile()
    assert honest.verify().margins["travel"] == pytest.approx(0, abs=1e-3)
    swapped = dataclasses.replace(honest._compiled.proved, sets=wider._compiled.proved.sets)
    forged = rg.Model(dataclasses.replace(honest._compiled, proved=swapped))
    found = forged.verify()
    assert found.margins["travel"] == pytest.approx(-0.022, abs=1e-3)
    assert "'travel' is violated" in str(found.counterexample)
    assert found.counterexample.run.plot()._repr_png_().startswith(b"\x89PNG")


def test_samples_only_is_judged_at_the_samples_and_a_false_assumption_is_exposed(ready):
    found = ready("aircraft", estimator="ideal").verify(points=16)
    assert found.ok
    assert found.margins_between["elevator"] < -5e4
    exposed = ready("aircraft", method="direct", window=0.05).verify(points=2)
    assert "It broke an assumption: est.estimate" in str(exposed.counterexample)
    assert "In the first, est.estimate was" in str(exposed)


def test_the_worst_of_many_corners_is_found():
    d = servo(load=False)
    gains = [rg.Uncertain(0.1 * (-1) ** i, rel=0.5, name=f"k{i}") for i in range(10)]
    d.constrain("load", sum(gains) * d["plant"].y[0] + d["plant"].y[1], -1, 1)
    model = d.compile()
    assert model.verify(points=16).margins["load"] == pytest.approx(0, abs=1e-4)
    assert not model.verify(points=16, loosen=0.02)


def test_step_figures_agree_with_python_control():
    free = servo(load=False).replace("gov", blocks.Gain(1.0), ports={"r": "u", "v": "y"})
    result = rg.compare({"free": free, "governed": servo(load=False)}, 10.0, dt=0.001)
    info = control.step_info(control.ss(*SERVO, [1, 0], 0), T=np.arange(0, 10, 0.001))
    free_row, governed_row = result.table
    assert result.signal == "plant.x[0]"
    assert free_row["settling time"] == pytest.approx(info["SettlingTime"], abs=2e-3)
    assert free_row["overshoot %"] == pytest.approx(info["Overshoot"], abs=1e-2)
    assert (free_row["violated"], governed_row["violated"]) == (True, False)
    assert governed_row["overshoot %"] == pytest.approx(10, abs=0.1)


def test_set_size_is_the_area_of_the_admissible_steps_from_rest():
    d = governed(blocks.StateSpace(-1, 1, 1), reference=0.5)
    d.constrain("travel", d["plant"], -1, 1)
    d.constrain("step", d["gov"] - d["plant"], -0.5, 0.5)
    assert rg.compare({"lag": d}, 8.0).table["set size"][0] == pytest.approx(4 - 1.5**2, rel=0.01)


@pytest.mark.thorough
def test_the_three_controllers_side_by_side(ready):
    variants = {name: ready("aircraft_swap", controller=name) for name in aircraft_swap.CONTROLLERS}
    result = rg.compare(variants, 2.0)
    assert result.table["variant"].tolist() == ["inversion", "pid", "lqr"]
    assert (result.table["elevator margin"] > 0).all()
    assert result.table["set size"].argmax() == 0
    assert [len(panel.lines) >= 3 for panel in result.plot().axes] == [True] * 4


def test_a_failing_variant_is_named():
    with pytest.raises(errors.EmptySetError, match="Variant 'rough'"):
        rg.compare(
            {"calm": pushed(blocks.Constant(0)), "rough": pushed(blocks.Disturbance(-20, 20))}, 1.0
        )


def test_a_slice_has_the_sets_own_edges(ready):
    model = ready("aircraft", estimator="ideal")
    figure = model.plot_set("plant.alpha", "gov.v", at={"plant.alpha_dot": 0.0})
    alpha, v = figure.axes[0].lines[0].get_xydata()[5:135].T
    x = np.column_stack([alpha, 0 * alpha])
    assert model.moas.contains(x, v).all()
    assert not model.moas.contains(x, v - 1e-6).any()
    with pytest.raises(errors.UnknownNameError, match="plant.alpha_dot"):
        model.plot_set("plant.alphadot")


@pytest.mark.parametrize(
    ("values", "peak", "t_peak", "clear"),
    [
        ([0.0, 0.9, 0.5], 0.95, 1.5, True),
        ([1.0, 0.9, 0.5], 1.0, 0.0, True),
        ([1.0, 0.9, 0.99999], 1.0, 0.0, False),
        ([0.0, 0.9, 0.5], 0.99999, 1.5, False),
        ([1.00001, 0.9, 0.5], 1.00001, 0.0, False),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_rough_run_counts_only_if_it_is_clear_of_the_limits_after_its_start(
    values, peak, t_peak, clear, sign
):
    run = RunRecord("rough", None, np.arange(3.0), {"gov.fallback": np.zeros(3)}, governor="gov")
    (low, t_low), (high, t_high) = sorted([(sign * peak, t_peak), (0.0, 1.2)])
    run.constraint_values["y"] = sign * np.array(values)
    run.constraints["y"] = ConstraintReport(-1, 1, low, high, t_low, t_high, low, high)
    assert _is_clear(run) == clear
