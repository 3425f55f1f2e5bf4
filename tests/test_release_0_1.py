"""Runs and models that release 0.1 stored: they open, replay and still serve."""

import json
import runpy
import subprocess
from pathlib import Path

import numpy as np
import pytest
from c_laws import STRICT

import rgblocks as rg

STORED = Path(__file__).parent / "fixtures" / "release_0_1"
SCRIPT = STORED / "write.py"
CASES = runpy.run_path(str(SCRIPT))["CASES"]
GOVERNED = [name for name in CASES if name != "ungoverned"]
# Release 0.1 promised too much for these.
UNPROVED = {"delay": "claims no error", "idle_saturation": "overlooked a saturation"}
# Release 0.1 fed this one's governor a held output in place of the state of the same name.
MISREAD = "offset_state"
NEED_A_QP = {"command", "extended", "two_references"}


@pytest.fixture(autouse=True)
def no_set_is_built(monkeypatch):
    def refuse(*args, **kwargs):
        pytest.fail("A set was built")

    monkeypatch.setattr("rgblocks.compiler.compiled.certify", refuse)


def opened(name, path=None):
    path = path or STORED / name / "model.npz"
    own_blocks = CASES[name][0]() if name == "offset_state" else None
    if name not in UNPROVED:
        return rg.load_model(path, own_blocks)
    with pytest.warns(rg.errors.RgblocksWarning, match=UNPROVED[name]):
        return rg.load_model(path, own_blocks)


@pytest.mark.parametrize("name", CASES)
def test_a_run_opens_whole(name, tmp_path):
    manifest = json.loads((STORED / name / "manifest.json").read_text())
    run = rg.load_run(STORED / name)
    with np.load(STORED / name / "signals.npz") as arrays:
        assert list(run.signals) == manifest["signals"]
        assert all(np.array_equal(run[signal], arrays[signal]) for signal in run.signals)
        assert np.array_equal(run.t, arrays["t"])
    results = manifest["results"]
    assert {n: report.margin for n, report in run.constraints.items()} == {
        n: pytest.approx(report["margin"]) for n, report in results["constraints"].items()
    }
    assert (run.notes, run.broken_assumptions) == (results["notes"], results["broken_assumptions"])
    assert run.scenario.parameters == manifest["scenario"]["parameters"]
    assert run.export(tmp_path / "run.mat").stat().st_size


@pytest.mark.parametrize("name", [name for name in CASES if name != MISREAD])
def test_a_run_replays_with_the_sets_in_its_folder(name):
    replay = rg.replay(STORED / name, code=SCRIPT)
    assert replay, str(replay)


def test_a_run_that_misread_a_state_now_stays_in_its_stored_set():
    then, now = rg.load_run(STORED / MISREAD), rg.replay(STORED / MISREAD, code=SCRIPT).run
    assert then["gov.fallback"].any()
    assert not now["gov.fallback"].any()
    assert not now.violated
    assert now["gov.v"][[0, -1]] == pytest.approx(then["gov.v"][[0, -1]])


@pytest.mark.parametrize("name", CASES)
def test_a_model_simulates_and_saves_again(name, tmp_path):
    run, model = rg.load_run(STORED / name), opened(name)
    again = opened(name, model.save(tmp_path / "again.npz"))
    assert str(again) == str(model)
    assert ("Guaranteed" in str(model)) == (name not in UNPROVED)
    with np.load(STORED / name / "model.npz") as then, np.load(tmp_path / "again.npz") as now:
        assert np.allclose(model.A, then["A"], rtol=1e-10, atol=0)
        sets = [key for key in then if "/" in key and not key.startswith("signature/")]
        assert all(np.array_equal(now[key], then[key]) for key in sets)
    repeated = again.simulate(**vars(run.scenario))
    tolerance = 2e-3 if name == MISREAD else 1e-8
    assert np.allclose(repeated["plant.y"], run["plant.y"], rtol=0, atol=tolerance)


@pytest.mark.parametrize("name", GOVERNED)
def test_a_model_verifies(name):
    found = opened(name).verify(points=2)
    assert found.runs
    # A start on the set's edge can put a Pade model further from its delay than is claimed.
    assert found.ok or (name.startswith("delay") and found.runs_outside_assumptions)


@pytest.mark.parametrize("name", [name for name in GOVERNED if name not in NEED_A_QP])
def test_a_model_exports_c(name, tmp_path):
    folder = opened(name).export_c(tmp_path / "c")
    sources = sorted(folder.glob("*.c"))
    assert sources
    subprocess.run([*STRICT, "-fsyntax-only", *sources], check=True)
