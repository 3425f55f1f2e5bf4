"""Sweeps: their cases, their independence of who runs them, and resuming."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from aircraft_oracle import CORNERS, DEGREE, HEAVY
from distributed import Client, LocalCluster
from loops import pushed, servo

import rgblocks as rg
from rgblocks import blocks, errors
from rgblocks.cli import main


@pytest.fixture(scope="module")
def model(ready):
    return ready("aircraft", estimator="ideal")


def assert_same(a, b):
    assert list(a.table.columns) == list(b.table.columns)
    for name, column in a.table.columns.items():
        np.testing.assert_array_equal(column, b.table[name], err_msg=name)
    np.testing.assert_array_equal(a.envelope.high, b.envelope.high)


def test_corners_and_the_worst_case_alone(model):
    sweep = model.sweep(1.0)
    for row, corner in zip(sweep.table, CORNERS, strict=True):
        assert {name: row[name] for name in corner} == pytest.approx(corner)
    assert sweep.scenario("elevator").parameters == pytest.approx(HEAVY)
    worst = sweep.replay("elevator")
    assert worst.constraints["elevator"].max == pytest.approx(sweep.table["elevator max"].max())
    runs = np.array([sweep.replay(i).constraint_values["elevator"] for i in range(8)])
    np.testing.assert_allclose(sweep.envelope.low[:, -1], runs.min(axis=0))
    np.testing.assert_array_equal(sweep.envelope.t, worst.t)
    assert len(sweep.plot().axes) == 3


@pytest.mark.parametrize(
    ("name", "ranges", "settings"),
    [
        ("aircraft", {"plant.alpha": (0.0, 0.24)}, {}),
        ("dc_motor", {"motor.x[0]": (-1, 1)}, {"disturbances": "adversarial"}),
        ("multirate", {"angle.x": (-1, 1)}, {}),
        ("vehicle", {"plant.x[1]": (-3, 3)}, {}),
        ("aircraft_disturbed", {"plant.x[0]": (0.0, 0.24)}, {}),
    ],
)
def test_a_native_sweep_equals_single_runs_in_python(ready, name, ranges, settings):
    sweep = ready(name).sweep(
        0.3, samples=16, ranges=ranges, workers=1, engine="native", **settings
    )
    assert not sweep.failed
    for row in list(sweep.table)[::5]:
        run = ready(name).simulate(**vars(sweep.scenario(row["run"])), engine="python")
        alone = sweep.replay(row["run"]).constraints
        assert row["broken assumptions"].count("model") == len(run.broken_assumptions)
        for limit, report in run.constraints.items():
            found = [row[f"{limit} {field}"] for field in ("min", "max")]
            np.testing.assert_allclose(found, [report.min, report.max], atol=2e-6 * report.scale)
            assert found == [alone[limit].min, alone[limit].max]


def test_a_sweep_takes_another_reference(model):
    table = model.sweep(1.5, samples=16, reference=blocks.Step(0.5, 0.0, 0.05)).table
    np.testing.assert_array_equal(table["gov.v(end)"], 0.05)


def test_grids_draws_and_seeds_combine():
    model = pushed(blocks.Disturbance(-1, 1)).compile()
    cases = {"grid": {"plant.x[0]": [0, 0.5]}, "ranges": {"plant.x[1]": (-0.1, 0.1)}}
    table = model.sweep(0.5, samples=2, seeds=3, seed=10, **cases).table
    assert table["plant.x[0]"].tolist() == [0] * 6 + [0.5] * 6
    assert table["seed"].tolist() == [*range(10, 16)] * 2
    assert len(set(table["plant.x[1]"])) == 2
    assert len(set(table["travel max"])) == 12


def test_a_failed_run_does_not_lose_the_others(model):
    sweep = model.sweep(0.2, grid={"plant.alpha": np.linspace(0, 0.3, 60)}, workers=1)
    table = model.initial_commands({"plant.alpha": np.linspace(0, 0.3, 60)})
    assert sweep.failed == np.flatnonzero(np.isnan(table["gov.v(0)"])).tolist() == [*range(51, 60)]
    assert "No admissible v" in sweep.table[59]["error"]
    np.testing.assert_allclose(sweep.table["gov.v(0)"], table["gov.v(0)"], atol=1e-12)
    assert model.initial_commands({"plant.alpha": [14 * DEGREE]})[0]["gov.v(0)"] == pytest.approx(
        13.3126 * DEGREE, abs=2e-6
    )


def test_any_workers_give_the_same_table(model):
    settings = {"samples": 1000, "ranges": {"plant.alpha": (0.0, 0.24)}}
    alone = model.sweep(0.3, workers=1, **settings)
    assert_same(alone, model.sweep(0.3, workers=2, **settings))
    with ThreadPoolExecutor(3) as threads:
        assert_same(alone, model.sweep(0.3, executor=threads, **settings))


@pytest.mark.thorough
def test_a_dask_cluster_gives_the_same_table(tmp_path):
    command = ["sweep", "aircraft", "--set=estimator=ideal", "--samples=1000", "--t-end=0.3"]
    cluster = LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        assert (
            main([*command, f"--out={tmp_path / 'dask'}", "--scheduler", cluster.scheduler_address])
            == 0
        )
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) == 4
    assert main([*command, f"--out={tmp_path / 'local'}", "--workers=1"]) == 0
    tables = [(tmp_path / name / "table.csv").read_text() for name in ("dask", "local")]
    assert tables[0] == tables[1]
    assert len(tables[0].splitlines()) == 1001


@pytest.mark.thorough
def test_a_block_defined_in_a_script_reaches_the_workers():
    class Lag(rg.Block):
        rate: float
        inputs, outputs, states = ("u",), ("x",), {"x": 0.0}

        def derivative(self, t, x, u):
            return {"x": self.rate * (u.u - x.x)}

    d = rg.Diagram()
    d.add("r", blocks.TimeFunction(lambda t: 1 + 0 * t)) >> d.add(
        "lag", Lag(rg.Uncertain(1, rel=0.5, name="a"))
    )
    table = d.compile().sweep(1.0, samples=40, workers=2, dt=0.1).table
    np.testing.assert_allclose(table["lag.x(end)"], 1 - np.exp(-table["a"]), rtol=1e-8)


def test_a_killed_sweep_resumes_and_equals_an_unbroken_one(tmp_path):
    command = [
        "sweep",
        "aircraft",
        "--set=estimator=ideal",
        "--samples=1200",
        "--t-end=0.1",
        "--workers=1",
    ]
    broken, whole = tmp_path / "broken", tmp_path / "whole"
    with subprocess.Popen(
        [sys.executable, "-m", "rgblocks", *command, f"--out={broken}"]
    ) as process:
        while process.poll() is None and not list(broken.glob("chunks/0*.npz")):
            time.sleep(0.005)
        process.kill()
    done = {path: path.stat().st_mtime_ns for path in broken.glob("chunks/0*.npz")}
    assert 0 < len(done) < 4
    (broken / "chunks" / "000003.npz").write_bytes(b"cut short")
    assert main([*command, f"--out={broken}"]) == main([*command, f"--out={whole}"]) == 0
    assert (broken / "table.csv").read_bytes() == (whole / "table.csv").read_bytes()
    assert {path: path.stat().st_mtime_ns for path in done} == done


def test_another_sweeps_folder_is_refused(tmp_path):
    model = servo().compile(method="direct")
    first = model.sweep(0.2, out=tmp_path / "s")
    assert_same(first, model.sweep(0.2, out=tmp_path / "s"))
    for other, t_end in ((model, 0.3), (servo(travel=1.2).compile(method="direct"), 0.2)):
        with pytest.raises(errors.FileError, match="another sweep"):
            other.sweep(t_end, out=tmp_path / "s")
    assert len(model.sweep(0.3, out=tmp_path / "s", force=True).envelope.t) == 7


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"grid": {"l2": [1]}}, "no parameter or scalar state 'l2'"),
        ({"grid": {"l0": []}}, "empty"),
        ({"ranges": {"l0": (1, 2)}}, "samples="),
        ({"ranges": {"l0": (2, 1)}, "samples": 2}, "Swap"),
        ({"samples": 0}, "above 0"),
        ({"samples": 10**9}, "the limit is"),
        ({"dt": 1e-9}, "the limits are"),
        ({"disturbances": {"gust": 1}}, "no disturbance 'gust'"),
        ({"reference": [1, 2]}, "does not fit the governor's r"),
        ({"workers": 0}, "workers"),
        ({"sead": 1}, "Did you mean 'seed'"),
        ({"signals": ["plant.beta"]}, "no signal 'plant.beta'"),
    ],
)
def test_bad_settings_are_named(model, settings, message):
    with pytest.raises(rg.RgblocksError, match=message):
        model.sweep(1.0, **settings)


@pytest.mark.parametrize(("dt", "t_end"), [(np.pi / 100, 7 * np.pi / 100), (0.1, 0.7 - 3e-15)])
def test_the_envelope_has_a_runs_rows_when_t_end_is_one_only_by_rounding(model, dt, t_end):
    sweep = model.sweep(t_end, dt=dt)
    assert len(sweep.envelope.t) == 8
    np.testing.assert_allclose(sweep.envelope.t, sweep.replay(0).t, rtol=1e-15)


def test_the_envelope_is_nan_on_both_sides_when_every_run_fails(model):
    envelope = model.sweep(0.1, grid={"plant.alpha": [1.0]}).envelope
    assert np.isnan([envelope.low, envelope.high]).all()
