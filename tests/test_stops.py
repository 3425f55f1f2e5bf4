"""Blocks that end a run, and a log that does not fit in memory."""

import math

import numpy as np
import pytest
from loops import servo
from wiring import assert_close, chain, fed, run_of

import rgblocks as rg
from rgblocks import blocks
from rgblocks.errors import SizeLimitError

G = rg.Uncertain(9.81, rel=0.5, name="g")


def fall(stop):
    d = chain(g=blocks.Constant(-G), v=blocks.Integrator(), y=blocks.Integrator(1.0), end=stop)
    d.constrain("speed", d["v"], lower=-5)
    return d


@pytest.fixture(scope="module")
def falling():
    return fall(blocks.Stop(lower=0, reason="it has landed")).compile()


@pytest.mark.usefixtures("in_both_engines")
class TestInBothEngines:
    @pytest.mark.parametrize(("t_end", "dt"), [(2, 0.1), (0.46, 0.1), (2, 5)])
    def test_a_run_ends_at_the_located_instant(self, falling, t_end, dt):
        run, landing = falling.simulate(t_end, dt=dt), math.sqrt(2 / 9.81)
        assert_close(run.t, [*np.arange(0, landing, dt), landing], 1e-12)
        assert_close(run["y.y"], 1 - 9.81 / 2 * run.t**2, 1e-12)
        assert run["end.y"].tolist() == [0] * (len(run.t) - 1) + [1]
        assert run.stopped == "stopped at t = 0.451524 s by block 'end': it has landed"
        assert run.stopped in str(run)
        assert run.duration == run.t[-1]
        assert run.constraints["speed"].min == pytest.approx(-9.81 * landing)

    def test_a_run_that_is_not_stopped_says_so(self, falling):
        run = falling.simulate(0.4)
        assert (run.stopped, run.duration, run.notes, len(run.t)) == (None, 0.4, [], 1001)

    def test_a_run_may_stop_at_once(self, falling):
        assert falling.simulate(1, x0={"y.x": -1}).t.tolist() == [0]

    def test_a_sampled_signal_stops_a_run_at_its_tick(self):
        d = chain(r=blocks.Step(0.25), hold=blocks.ZeroOrderHold(0.1), end=blocks.Stop())
        run = run_of(d, dt=0.2)
        assert (run.t.tolist(), run["hold.y"].tolist()) == ([0, 0.2, 0.3], [0, 0, 1])

    def test_a_user_s_block_stops_before_its_reset_hides_the_cause(self):
        class Tooth(rg.Block):
            outputs, states, stop_when = ("full",), {"x": 0.0}, {"full": "<full>"}

            def derivative(self, t, x, u):
                return {"x": 4.0}

            def latch(self, t, x, u):
                return {"x": np.where(x.x > 1, 0.0, x.x)}

            def output(self, t, x, u):
                return {"full": x.x > 1}

        run = run_of(fed(Tooth()), dt=0.1)
        assert_close([run.t[-1], run["b.x"][-1]], [0.25, 1])


def test_a_stopped_run_saves_loads_and_replays(falling, tmp_path):
    run = falling.simulate(2, dt=0.1)
    loaded = rg.load_run(run.save(tmp_path / "run"))
    assert (loaded.stopped, loaded.duration) == (run.stopped, run.duration)
    assert rg.replay(tmp_path / "run")


def test_a_stop_changes_nothing_that_a_governor_proves():
    d = servo()
    plain = d.compile(method="direct").simulate(2)
    d["plant"].y[0] >> d.add("end", blocks.Stop(upper=0.3))
    run = d.compile(method="direct").simulate(2)
    assert 0 < run.duration < 2
    assert_close(run["gov.v"][:-1], plain["gov.v"][: len(run.t) - 1])


def test_a_stop_on_an_unknown_port_is_named():
    class Wrong(blocks.Gain):
        stop_when = {"yy": "done"}

    with pytest.raises(rg.RgblocksError, match="block 'b' has no port or state 'yy'"):
        fed(Wrong(1), u=1).compile()


@pytest.mark.parametrize("engine", ["python", "native"])
def test_a_log_too_large_for_memory_says_what_to_change(falling, engine, monkeypatch):
    empty = np.empty

    def capped(shape, *rest, **options):
        if np.prod(shape) > 1e7:
            raise MemoryError
        return empty(shape, *rest, **options)

    monkeypatch.setattr(np, "empty", capped)
    with pytest.raises(SizeLimitError, match="memory for a log of 27,000,001 rows.*--dt"):
        falling.simulate(27, dt=1e-6, engine=engine)


def test_no_verdict_claims_more_time_than_was_run(falling, tmp_path):
    run = falling.simulate(2, dt=0.1)
    assert str(run).startswith("Run of chain: 0.451524 s, 6 samples")
    assert "It was stopped at t = 0.451524 s" in run.export(tmp_path / "run.html").read_text()
    table = rg.compare({"a": falling, "b": fall(blocks.Stop(-99))}, 2, signal="y.y").table
    assert_close(table["duration"], [math.sqrt(2 / 9.81), 2])
    assert np.isnan(table["overshoot %"]).tolist() == [True, False]


def test_a_sweep_s_envelope_ends_with_its_longest_run(falling):
    sweep = falling.sweep(1, grid={"g": [5, 12]}, dt=0.1, workers=1)
    assert_close(sweep.table["duration"], np.sqrt(2 / np.array([5, 12])))
    assert all("it has landed" in text for text in sweep.table["stopped"])
    t, low = sweep.envelope.t, sweep.envelope.low[:, -1]
    np.testing.assert_allclose(low, np.select([t < 0.41, t < 0.63], [-12 * t, -5 * t], np.nan))


def test_verify_runs_on_past_a_stop():
    d = servo()
    plain = d.compile(method="direct").verify(2)
    d.add("one", blocks.Constant(1)) >> d.add("end", blocks.Stop())
    assert d.compile(method="direct").verify(2).margins == pytest.approx(plain.margins)
