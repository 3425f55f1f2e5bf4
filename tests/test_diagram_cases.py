"""The faults that users of other block-diagram tools have met."""

import itertools

import numpy as np
import pytest
from wiring import assert_close, chain, run_of

import rgblocks as rg
from rgblocks import blocks


def counter(dt, offset=0.0):
    """Its outputs are how often it has ticked, and when it last did."""

    class Counter(rg.Block):
        dt: float
        offset: float
        outputs = ("count", "time")
        states = {"n": 0.0}

        def output(self, t, x, u):
            return {"count": x.n + 1, "time": t}

        def update(self, t, x, u):
            return {"n": x.n + 1}

    return Counter(dt, offset)


def test_discrete_feedback_through_a_gain_has_no_extra_delay():
    d = chain(plant=blocks.StateSpace(1, 1, 1, 0, x0=1, dt=1.0), k=blocks.Gain(-0.5))
    d["k"] >> d["plant"]
    assert run_of(d, 4)["plant.y"].tolist() == [1, 0.5, 0.25, 0.125, 0.0625]


@pytest.mark.parametrize("names", list(itertools.permutations("abc")))
def test_holds_in_a_chain_add_no_delay_in_any_order(names):
    d = rg.Diagram()
    ramp, first, second = names
    for name in "abc":
        d.add(name, blocks.Ramp() if name == ramp else blocks.ZeroOrderHold(0.1))
    d[ramp] >> d[first] >> d[second]
    run = run_of(d)
    assert run[f"{second}.y"].tolist() == run.t.tolist()


def test_two_clocks_lose_no_tick():
    d = rg.Diagram()
    d.add("fast", counter(0.004))
    d.add("slow", counter(0.01))
    run = run_of(d)
    assert (len(run.t), run["fast.count"][-1], run["slow.count"][-1]) == (251, 251, 101)


@pytest.mark.parametrize(("top", "bottom"), [(15, 1000), (1, 30)])
def test_every_one_of_many_ticks_comes_once_and_on_time(top, bottom):
    run = run_of(chain(c=counter(top / bottom)), 100_000 * (top / bottom))
    ticks = np.arange(100_001)
    assert np.array_equal(run["c.count"], ticks + 1)
    assert np.array_equal(run["c.time"], ticks * top / bottom)


def test_an_offset_clock_ticks_once_and_on_time():
    run = run_of(chain(c=counter(0.1, 0.05)), 1000, dt=0.05)
    ticks = np.arange(10_000)
    for rows in (slice(1, None, 2), slice(2, None, 2)):
        assert np.array_equal(run["c.count"][rows], ticks + 1)
        assert np.array_equal(run["c.time"][rows], (2 * ticks + 1) / 20)


def test_the_solver_stops_at_a_step():
    d = chain(step=blocks.Step(0.1234), lag=blocks.TransferFunction(1, [1e-3, 1]))
    run = run_of(d, 0.2, dt=0.005)
    assert_close(run["lag.y"], -np.expm1(-np.maximum(run.t - 0.1234, 0) / 1e-3))
    assert not run["lag.y"][run.t < 0.1234].any()


def test_only_discrete_blocks():
    run = run_of(chain(one=blocks.Constant(1), total=blocks.Integrator(dt=0.25)))
    assert run["total.y"].tolist() == [0, 0.25, 0.5, 0.75, 1]


def test_only_static_blocks():
    run = run_of(chain(c=blocks.Constant(2), k=blocks.Gain(3)))
    assert run.t[-1] == 1
    assert_close(run["k.y"], 6)


def test_feedthrough_is_known_port_by_port_in_a_subsystem():
    inner = rg.Diagram("inner")
    u = inner.input("u")
    inner.output("same", u)
    inner.output("integral", u >> inner.add("i", blocks.Integrator(1.0)))
    d = rg.Diagram()
    sub = d.add("sub", inner)
    -sub.integral >> sub.u
    run = run_of(d)
    assert_close(run["sub.integral"], np.exp(-run.t))
    assert_close(run["sub.same"], -np.exp(-run.t))


def summed_loop(block):
    d = rg.Diagram()
    total = d.add("total", blocks.Sum("++"))
    d.add("r", blocks.Constant(3)) >> total.u1
    total >> d.add("back", block) >> total.u2
    return d


def test_a_linear_algebraic_loop_is_solved():
    assert_close(run_of(summed_loop(blocks.Gain(-2)))["total.y"], 1, 1e-15)


def test_a_singular_algebraic_loop_is_refused_with_its_path():
    with pytest.raises(rg.RgblocksError, match="back.y -> total.y -> back.y is singular"):
        summed_loop(blocks.Gain(1)).compile()


def test_an_unconnected_input_is_named():
    d = rg.Diagram()
    d.add("r", blocks.Constant(1)) >> d.add("total", blocks.Sum("+-")).u1
    with pytest.raises(rg.RgblocksError, match="total.u2 is not connected"):
        d.compile()


def test_an_unconnected_element_is_named():
    d = rg.Diagram()
    d.add("r", blocks.Constant(1)) >> d.add("k", blocks.Gain([[1, 2]])).u[0]
    with pytest.raises(rg.RgblocksError, match=r"k.u\[1\] is not connected"):
        d.compile()


def test_a_mistyped_port_is_named_with_the_nearest():
    plant = rg.Diagram().add("plant", blocks.Aircraft())
    with pytest.raises(rg.RgblocksError, match="'plant' has no port 'alpah'. Did you mean 'alpha'"):
        _ = plant.alpah


def test_two_wires_into_one_input_are_both_named():
    d = chain(first=blocks.Constant(1), k=blocks.Gain(2))
    with pytest.raises(rg.RgblocksError, match="k.u already has the wire first.y.*second.y"):
        d.add("second", blocks.Constant(2)) >> d["k"]


def test_overlapping_slices_of_one_input_are_refused():
    d = rg.Diagram()
    r, k = d.add("r", blocks.Constant([1, 2])), d.add("k", blocks.Gain([[1, 2, 3]]))
    r >> k.u[:2]
    r >> k.u[1:]
    with pytest.raises(rg.RgblocksError, match=r"k.u\[1\] has two wires"):
        d.compile()


@pytest.mark.parametrize("width", [1, 3])
def test_a_width_mismatch_names_the_wire_and_both_widths(width):
    d = chain(r=blocks.Constant([1] * width), k=blocks.Gain([[1, 2]]))
    with pytest.raises(rg.RgblocksError, match=f"r.y >> k.u: it carries {width} .* takes 2"):
        d.compile()


def test_a_block_of_another_diagram_is_named():
    here = rg.Diagram("here").add("k", blocks.Gain(1))
    stray = rg.Diagram("there").add("stray", blocks.Gain(1))
    for attempt in (lambda: here >> stray, lambda: here + stray):
        with pytest.raises(rg.RgblocksError, match=r"stray belongs to another diagram \('there'\)"):
            attempt()


def test_a_name_used_twice_is_refused():
    d = chain(r=blocks.Constant(1))
    with pytest.raises(rg.RgblocksError, match="already has a block 'r'"):
        d.add("r", blocks.Constant(2))
    d.constrain("cap", d["r"], upper=2)
    with pytest.raises(rg.RgblocksError, match="'cap' exists already"):
        d.constrain("cap", d["r"], upper=3)


def test_one_seed_gives_one_run():
    model = chain(
        w=blocks.Noise(1.0, 0.1),
        delay=blocks.TransportDelay(0.15),
        relay=blocks.Relay(0.5, -0.5),
        total=blocks.Integrator(),
    ).compile()
    first, other, again = (model.simulate(3, seed=seed) for seed in (4, 5, 4))
    assert all(np.array_equal(first[name], again[name]) for name in first)
    assert not np.array_equal(first["w.y"], other["w.y"])
