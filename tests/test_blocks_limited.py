"""Integrators and PIDs with limits, resets and initial states."""

import numpy as np
import pytest
from wiring import assert_close, chain, fed, run_of

import rgblocks as rg
from rgblocks import blocks
from rgblocks.errors import ExtractionError, InputError
from rgblocks.export.description import describe_block


@pytest.mark.usefixtures("in_both_engines")
def test_an_integrator_leaves_its_limit_as_soon_as_its_input_turns():
    block = blocks.Integrator(lower=[-0.25, -9], upper=[0.5, 9])
    d = chain(u=blocks.TimeFunction(lambda t: [np.cos(t), np.cos(t)], 2), i=block)
    run = run_of(d, 6, dt=0.1)
    t, s = run.t, np.sin(run.t)
    stages = [np.minimum(s, 0.5), np.maximum(s - 0.5, -0.25)]
    limited = np.select([t < np.pi / 2, t < 1.5 * np.pi], stages, np.minimum(s + 0.75, 0.5))
    for name in ("i.y", "i.x"):
        assert_close(run[name], np.column_stack([limited, s]))


@pytest.mark.usefixtures("in_both_engines")
def test_each_kind_of_reset():
    d = rg.Diagram()
    one, pulse = d.add("one", blocks.Constant(1)), d.add("pulse", blocks.Pulse(1, 0.3, 1, 0.25))
    for kind in ("rising", "falling", "either", "level"):
        node = d.add(kind, blocks.Integrator(2, reset=kind, reset_value=-1))
        one >> node.u
        pulse >> node.reset
    run = run_of(d, 2, dt=0.1)

    def since(*resets):
        last = np.array([max((r for r in resets if r < t), default=-3) for t in run.t])
        return run.t - last - 1

    assert_close(run["rising.y"], since(0.25, 1.25))
    assert_close(run["falling.y"], since(0.55, 1.55))
    assert_close(run["either.y"], since(0.25, 0.55, 1.25, 1.55))
    assert_close(run["level.y"], np.where(run["pulse.y"], -1, since(0.55, 1.55)))


def test_a_reset_signal_that_starts_high_is_no_edge():
    for kind in ("rising", "either"):
        block = blocks.Integrator(reset=kind, reset_value=5)
        assert_close(run_of(fed(block, u=1, reset=1), dt=0.5)["b.y"], [0, 0.5, 1])


def test_an_integrator_may_reset_itself():
    d = rg.Diagram()
    tooth = d.add("tooth", blocks.Integrator(reset="rising"))
    d.add("rate", blocks.Constant(1)) >> tooth.u
    tooth - 0.37 >> tooth.reset
    run = run_of(d, 3, dt=0.1)
    assert_close(run["tooth.y"], run.t % 0.37)


def test_a_sampled_integrator_follows_its_recurrence():
    block = blocks.Integrator(9, 0.1, lower=-0.2, upper=0.3, reset="rising", reset_value="input")
    run = run_of(
        fed(block, u=blocks.Sine(2, 0.4), reset=blocks.Sine(1, 1.1, 1), value=blocks.Ramp(0.1)), 5
    )
    x, was, expected = 0.3, 1, []
    for u, reset, value in zip(run["b.u"], run["b.reset"], run["b.value"], strict=True):
        x, was = min(value, 0.3) if was <= 0 < reset else x, reset
        expected.append(x)
        x = np.clip(x + 0.1 * u, -0.2, 0.3)
    assert_close(run["b.y"], expected)


@pytest.mark.parametrize("dt", [None, 0.25])
def test_a_clamped_integral_halts_at_the_limit(dt):
    pid = blocks.PID(0.7, 1, upper=1.95, anti_windup="clamping", x0=0.25, dt=dt)
    run = run_of(fed(pid, u=blocks.Step(3, 1, -1)), 4, dt=0.25)
    top = 1.25 if dt is None else run["b.integral"].max()
    assert top in (1.25, 1.5)
    assert_close(run["b.integral"], np.minimum(0.25 + run.t, top) - np.maximum(run.t - 3, 0))


def test_a_pid_starts_from_its_x0():
    pid = blocks.SetpointPID(0, 0, 2, lag=0.5, x0=(3, -0.25))
    run = run_of(fed(pid, r=0, y=1))
    assert_close(run["b.u"], 3 - 3 * np.exp(-2 * run.t))


def governed(controller):
    d = chain(r=blocks.Constant(2), gov=blocks.ReferenceGovernor(dt=0.2))
    c, plant = d.add("c", controller), d.add("plant", blocks.TransferFunction(1, [0.5, 1]))
    d["gov"] - plant >> c.u
    c >> plant
    if "reset" in controller.inputs:
        plant - 0.5 >> c.reset
    d.constrain("y", plant, -3, 3)
    return d


@pytest.mark.parametrize("method", ["lifted", "direct", "hull", "predictive"])
def test_a_governor_keeps_limits_inactive_and_refuses_a_reset(method):
    for controller in (
        blocks.Integrator(lower=-1, upper=1),
        blocks.PID(0.3, 2, lower=-1, upper=1, anti_windup="clamping"),
    ):
        run = governed(controller).compile(method=method).simulate(12)
        assert 0.9 < run["plant.y"][-1] < 1
        assert 0.9 < run.constraints["c"].max < 1
    with pytest.raises(ExtractionError, match=r"'c' resets or latches c\."):
        governed(blocks.Integrator(reset="rising")).compile(method=method)


def test_unused_arguments_are_not_stored_so_that_older_files_still_match():
    assert list(describe_block(blocks.Integrator())["arguments"]) == ["x0", "dt", "offset"]
    assert "x0" not in describe_block(blocks.SetpointPID(1))["arguments"]
    assert describe_block(blocks.PID(1, x0=2))["arguments"]["x0"] == 2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: blocks.Integrator(lower=1, upper=0), "lower is above upper"),
        (lambda: blocks.Integrator(reset=True), "reset=True is not known"),
        (lambda: blocks.Integrator(reset_value=1), "reset=None is not known"),
        (lambda: blocks.Integrator(reset="level", reset_value="u"), "Use 'input'"),
        (lambda: blocks.PID(1, anti_windup="clamp"), "'back-calculation' or 'clamping'"),
        (lambda: blocks.PID(1, anti_windup="clamping", tracking=1), "no use for tracking"),
        (lambda: blocks.PID(1, x0=[1, 2, 3]), "x0 has 3 values"),
        (lambda: blocks.CoulombFriction(-1), "coulomb is negative"),
        (lambda: blocks.CoulombFriction(2, breakaway=1), "coulomb is above breakaway"),
        (lambda: blocks.Stop(reason=1), "reason is 1"),
    ],
)
def test_a_wrong_argument_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
