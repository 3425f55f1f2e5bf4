"""A sweep's folder never gives stale results, and an unchanged sweep resumes."""

import dataclasses
import json
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from loops import pushed, servo

import rgblocks as rg
from rgblocks import blocks, errors
from rgblocks.api.fingerprint import fingerprint
from rgblocks.api.user_files import load_file
from rgblocks.export.stored import npz_bytes, read_npz
from rgblocks.simulation.sweep import Job

FIXTURES = Path(__file__).parent / "fixtures"

# Each 1.0 that is marked matters only in the last run, which is not in the chunk of least margin.
USER_FILE = """
import functools, math, pathlib
import numpy as np
import rgblocks as rg
from rgblocks import blocks, governors
import helper

GLOBAL = 1.0 #global
TABLE = np.array([1.0 #array
])
NAMES = {"a", "b", "c"}

class Holder:
    def __init__(self):
        self.value = 1.0 #object

@functools.cache
def called():
    return 1.0 #function

def closure(value):
    return lambda: value

class Plant(rg.Block):
    holder: object
    inner: object
    dt: float = 0.1
    inputs, outputs, states = ("u",), ("y",), {"x": 0.0}

    def output(self, t, x, u):
        import late
        gain = GLOBAL * TABLE[0] * called() * self.holder.value * self.inner() * len(NAMES) / 3
        gain *= helper.gain() * late.GAIN * 1.0 #method
        return {"y": math.fsum([x.x]) * (gain if x.x > 38.5 else 1)}

    def update(self, t, x, u):
        return {"x": x.x}

def build():
    d = rg.Diagram()
    plant = Plant(Holder(), closure(1.0 #closure
    ))
    d.constrain("y", d.add("r", blocks.Constant(0.0)) >> d.add("p", plant), lower=-1.0)
    return d
"""
FILES = {
    "user.py": USER_FILE,
    "helper.py": "def gain():\n    return 1.0 #sibling\n",
    "late.py": "GAIN = 1.0 #late\n",
}


def write(folder, edit="nothing", files=FILES):
    for name, text in files.items():
        (folder / name).write_text(text.replace(f"1.0 #{edit}", "2.0 #"))


def sweep(folder, **more):
    model = load_file(folder / "user.py").build().compile()
    return model.sweep(0.1, dt=0.1, grid={"p.x": range(40)}, workers=1, out=folder / "s", **more)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*.*")}


@pytest.fixture
def ran(monkeypatch):
    """The chunks that are run."""
    indices, run_chunk = [], Job.run_chunk
    monkeypatch.setattr(Job, "run_chunk", lambda job, i: indices.append(i) or run_chunk(job, i))
    return indices


@pytest.mark.parametrize(
    "edit", ["global", "array", "object", "function", "closure", "method", "sibling", "late"]
)
def test_an_edit_that_changes_one_run_is_refused(tmp_path, edit):
    write(tmp_path)
    assert sweep(tmp_path).table["y max"][-1] == 39
    before = contents(tmp_path / "s")
    write(tmp_path, edit)
    with pytest.raises(errors.FileError, match="another sweep.*--force"):
        sweep(tmp_path)
    assert contents(tmp_path / "s") == before
    assert sweep(tmp_path, force=True).table["y max"][-1] == 78


def test_an_edit_to_a_file_that_the_code_reads_is_refused(tmp_path):
    reads = "import pathlib\ndef gain():\n    return float(pathlib.Path(%r).read_text()[:3])\n"
    files = {**FILES, "helper.py": reads % str(tmp_path / "gain"), "gain": "1.0 #data"}
    write(tmp_path, files=files)
    sweep(tmp_path)
    assert sweep(tmp_path).table["y max"][-1] == 39
    write(tmp_path, "data", files)
    with pytest.raises(errors.FileError, match="another sweep"):
        sweep(tmp_path)


@pytest.mark.thorough
def test_an_unchanged_sweep_resumes_in_another_process(tmp_path, ran):
    write(tmp_path)
    script = "import sys; from test_resuming import *; sweep(Path(sys.argv[1]))"
    subprocess.run([sys.executable, "-c", script, tmp_path], cwd=FIXTURES.parent, check=True)
    last = sorted((tmp_path / "s").glob("chunks/*"))[-1]
    last.unlink()
    np.testing.assert_array_equal(sweep(tmp_path).table["y max"], range(40))
    assert ran == sorted({0, int(last.stem)})


def test_a_harmless_edit_is_checked_once(tmp_path, ran):
    write(tmp_path)
    sweep(tmp_path)
    every = ran.copy()
    (tmp_path / "helper.py").write_text("def gain():\n    return abs(-1.0)\n")
    sweep(tmp_path)
    sweep(tmp_path)
    assert ran == [*every, *every, 0]


def own_law(weight):
    class Timid(rg.governors.ScalarGovernor):
        def _next_plan(self, x, shifted):
            return None if weight > 1 else super()._next_plan(x, shifted)

    class Own(blocks.ReferenceGovernor):
        def law(self, design):
            return Timid(design)

    return servo(Own(), load=False).compile(), {}


def own_latch(level):
    class Trip(rg.Block):
        inputs, outputs, states = ("u",), ("on",), {"on": 0.0}

        def latch(self, t, x, u):
            return {"on": np.where(u.u > level / 5, 1.0, x.on)}

    d = rg.Diagram()
    d.add("t", blocks.TimeFunction(lambda t: t)) >> d.add("trip", Trip())
    return d.compile(), {"dt": 0.1}


def own_design_model(error):
    class Lag(rg.Block):
        inputs, outputs, states = ("u",), ("y",), {"y": 0.0}

        def derivative(self, t, x, u):
            return {"y": u.u - x.y}

        def design_model(self):
            return rg.DesignModel(blocks.StateSpace(-1.1, 1.1, 1), error / 20)

    d = rg.Diagram()
    v = d.add("r", blocks.Constant(2.0)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.1))
    d.constrain("y", v >> d.add("lag", Lag()), -1, 1)
    return d.compile(), {}


def own_reference(size):
    return servo(load=False).compile(), {"reference": lambda t: float(t) * size}


def own_disturbance(size):
    model = pushed(blocks.Disturbance(-1, 1)).compile()
    return model, {"disturbances": {"w": lambda t: size / 4}}


def other_sets(shrink):
    model = servo(load=False).compile()
    proved = model._compiled.certificate
    region = proved.sets.any_reference
    smaller = dataclasses.replace(region, frame=region.frame * shrink)
    proved = dataclasses.replace(
        proved, sets=dataclasses.replace(proved.sets, any_reference=smaller)
    )
    return type(model)(dataclasses.replace(model._compiled, proved=proved)), {}


@pytest.mark.parametrize(
    "make", [own_law, own_latch, own_design_model, own_reference, own_disturbance, other_sets]
)
def test_other_changes_behind_the_same_settings_are_refused(tmp_path, make):
    def run(value):
        model, settings = make(value)
        return model.sweep(1.5, out=tmp_path, workers=1, **settings)

    run(1.0)
    before = contents(tmp_path)
    run(1.0)
    with pytest.raises(errors.FileError, match="another sweep"):
        run(2.0)
    assert contents(tmp_path) == before


def test_library_blocks_resume_without_a_run(tmp_path, ran):
    model = servo(blocks.ExtendedCommandGovernor(2)).compile(method="direct")
    for _ in range(2):
        model.sweep(0.2, out=tmp_path, workers=1)
    assert ran == [0]


def test_a_cycle_through_a_set_is_hashed():
    class Node:
        def __init__(self, value):
            self.value, self.peers = value, {self, "a", "b"}

    assert fingerprint(Node(1)) == fingerprint(Node(1)) != fingerprint(Node(2))
    assert fingerprint(Node(1)).complete


def test_what_cannot_be_hashed_is_said_to_be_so():
    lock = threading.Lock()
    assert not fingerprint(lambda: lock).complete
    assert fingerprint(lambda: np.sin).complete


def test_a_version_1_folder_resumes_with_its_own_chunk_size(tmp_path, ran, monkeypatch):
    folder = shutil.copytree(FIXTURES / "sweep_v1/own", tmp_path / "s")
    table = (folder / "table.csv").read_text().splitlines()
    (folder / "chunks/000002.npz").unlink()
    kept = contents(folder / "chunks")
    monkeypatch.setattr(Job.chunks, "func", lambda job: [range(len(job.cases))])
    source = load_file(FIXTURES / "sweep_v1_diagram.py")
    found = source.build().compile().sweep(**source.SETTINGS, out=folder).table
    rate = found[table[0].split(",")[1]]
    np.testing.assert_allclose(found["level max"], 0.9 * (1 - np.exp(-rate / 2)) / rate, rtol=1e-7)
    assert (len(found), len(ran), ran[-1]) == (40, 2, 2)
    assert kept.items() <= contents(folder / "chunks").items()


def test_a_version_1_folder_notices_edited_equations(tmp_path):
    folder = shutil.copytree(FIXTURES / "sweep_v1/own", tmp_path / "s")
    text = (FIXTURES / "sweep_v1_diagram.py").read_text()
    (tmp_path / "edited.py").write_text(text.replace("0.2)", "0.95)"))
    source = load_file(tmp_path / "edited.py")
    with pytest.raises(errors.FileError, match="another sweep"):
        source.build().compile().sweep(**source.SETTINGS, out=folder)


def test_a_version_1_folder_whose_equations_are_now_written_otherwise_resumes(tmp_path, ready):
    folder = shutil.copytree(FIXTURES / "sweep_v1/library", tmp_path / "s")
    manifest = json.loads((folder / "sweep.json").read_text())
    (folder / "sweep.json").write_text(json.dumps({**manifest, "identity": "0"}))
    kept = contents(folder / "chunks")
    assert len(ready("dc_motor").sweep(0.2, seeds=20, workers=1, out=folder).table) == 20
    assert contents(folder / "chunks") == kept


def test_results_that_a_release_corrects_are_set_aside(tmp_path, ready):
    folder = shutil.copytree(FIXTURES / "sweep_v1/library", tmp_path / "s")
    for path in folder.glob("chunks/*"):
        chunk = read_npz(path.read_bytes())
        path.write_bytes(npz_bytes({**chunk, "column violated": ~chunk["column violated"]}))
    old = sorted(contents(folder / "chunks").values())
    with pytest.warns(errors.RgblocksWarning, match="another release"):
        assert not ready("dc_motor").sweep(0.2, seeds=20, workers=1, out=folder).violated
    assert sorted(contents(folder / "earlier/chunks").values()) == old
