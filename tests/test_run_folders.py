"""Run folders, saved models and files for other tools."""

import csv
import json
import pickle
import shutil
import xml.etree.ElementTree as ElementTree
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from loops import SERVO, governed, pushed, servo
from savings import thorough
from scipy.io import loadmat

import rgblocks as rg
from rgblocks import blocks, errors
from rgblocks.commands.source import ready_names
from rgblocks.export import files

VERSION_1 = Path(__file__).parent / "fixtures" / "run_v1"
ODD_NAMES = ["<b>x</b>", "=1+1", "*/", "\N{GREEK SMALL LETTER ALPHA}", '$a_1$ "b",;']


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(VERSION_1, tmp_path / "run")


def edit_manifest(folder, change):
    manifest = json.loads((folder / "manifest.json").read_text())
    change(manifest)
    (folder / "manifest.json").write_text(json.dumps(manifest))


@pytest.mark.parametrize("name", thorough(ready_names(), "aircraft_safe", "duffing"))
def test_every_ready_diagram_saves_loads_and_replays(ready, name, tmp_path):
    run = ready(name).simulate(0.3, seed=3)
    run.save(tmp_path / "run")
    loaded = rg.load_run(tmp_path / "run")
    assert (loaded.constraints, loaded.scenario, loaded.notes) == (
        run.constraints,
        run.scenario,
        run.notes,
    )
    assert list(loaded) == list(run)
    for signal in (*run, "gov.r"):
        np.testing.assert_array_equal(loaded[signal], run[signal])
    assert rg.replay(tmp_path / "run", tolerance=0).differences == []


def test_another_release_is_excused_the_solver_s_error_and_no_more(tmp_path):
    d = rg.Diagram("ringing")
    d.add("u", blocks.Constant(1.0)) >> d.add("plant", blocks.StateSpace(*SERVO, np.eye(2)))
    folder = d.compile().simulate(3.0, dt=0.5, rtol=1e-5).save(tmp_path / "run")
    # Another tolerance stands in for rounding that changes the solver's steps.
    edit_manifest(folder, lambda manifest: manifest["scenario"].update(rtol=2e-5))
    assert not rg.replay(folder)
    edit_manifest(folder, lambda manifest: manifest["versions"].update(rgblocks="0.1.0"))
    assert rg.replay(folder)
    edit_manifest(folder, lambda manifest: manifest["scenario"].update(x0={"plant.x": [0.01, 0]}))
    assert not rg.replay(folder)


def test_a_version_1_folder_opens_whole_and_replays(tmp_path):
    run = rg.load_run(VERSION_1)
    assert (run.name, len(run.t), run.scenario.seed) == ("fixture", 21, 7)
    assert run.scenario.parameters == {"k": 1.2}
    assert run.constraints["load"].lower == -np.inf
    table = np.genfromtxt(VERSION_1 / "signals.csv", delimiter=",", names=True, deletechars="")
    np.testing.assert_array_equal(run["plant.y"][:, 1], table["plant.y[1]"])
    assert rg.replay(VERSION_1, tolerance=1e-5).differences == []
    assert rg.load_model(VERSION_1 / "model.npz").moas.contains(run["plant.x"], run["gov.v"]).all()
    run.save(tmp_path / "copy")
    for name in ("signals.csv", "report.html", "model.npz"):
        assert (tmp_path / "copy" / name).read_bytes() == (VERSION_1 / name).read_bytes()


def test_replay_reports_a_difference(folder):
    edit_manifest(folder, lambda m: m["diagram"]["blocks"]["r"]["arguments"].update(value=0.4))
    found = rg.replay(folder)
    assert not found
    assert "gov.v is off by up to" in str(found)


def test_settings_formulas_and_uncertain_expressions_survive(tmp_path):
    mass = rg.Uncertain(2.0, rel=0.05)
    d = pushed(blocks.PolytopeDisturbance(rg.Polyhedron([[1], [-1]], [0.2, 0.1])))
    d = d.replace(
        "plant", blocks.StateSpace([[0, 1], [-32 / mass, -3]], [[0, 0], [16, 1]], np.eye(2))
    )
    np.array([[1.0, 2.0]]) @ d["plant"].y[::-1] ** 2 - 1 >> d.add("total", blocks.Integrator())
    model = d.compile(enforce="samples", method="direct")
    (name,) = model.parameters
    settings = {"dt": 0.01, "disturbances": {"w": "adversarial"}, "solver": "Radau", "rtol": 1e-7}
    run = model.simulate(
        0.3, {"plant.x[0]": 0.1}, {name: 2.1}, 5, reference=blocks.Sine(), **settings
    )
    run.save(tmp_path / "run")
    assert rg.replay(tmp_path / "run", tolerance=0).differences == []


OWN = """
import pathlib
import rgblocks as rg
from rgblocks import blocks

pathlib.Path(__file__).with_name("was_loaded").touch()

class Lag(rg.Block):
    rate: float
    inputs, outputs, states = ("u",), ("x",), {"x": 0.0}

    def derivative(self, t, x, u):
        return {"x": self.rate * (u.u - x.x)}

def build():
    d = rg.Diagram("own")
    d.add("r", blocks.TimeFunction(lambda t: t * t)) >> d.add("lag", Lag(2.0))
    return d
"""


def test_own_code_is_loaded_only_from_the_file_that_is_named(tmp_path, monkeypatch):
    (tmp_path / "own.py").write_text(OWN)
    monkeypatch.syspath_prepend(tmp_path)
    scope = {"__file__": str(tmp_path / "own.py"), "__name__": "__main__"}
    exec(OWN, scope)
    scope["build"]().replace("lag", scope["Lag"](5.0)).compile().simulate(1.0).save(
        tmp_path / "run"
    )
    (tmp_path / "was_loaded").unlink()
    assert rg.load_run(tmp_path / "run")["lag.x"][-1] > 0.5
    with pytest.raises(errors.FileError, match="Block 'r'.*--code"):
        rg.replay(tmp_path / "run")
    assert not (tmp_path / "was_loaded").exists()
    assert rg.replay(tmp_path / "run", code=tmp_path / "own.py")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda f: (f / "manifest.json").unlink(), "Cannot read .*manifest.json"),
        (lambda f: (f / "manifest.json").write_text("{"), "manifest.json is damaged"),
        (lambda f: (f / "manifest.json").write_text("[]"), "manifest.json is damaged"),
        (lambda f: (f / "signals.npz").write_bytes(b"PK"), "signals.npz is damaged"),
        (lambda f: (f / "model.npz").unlink(), "Cannot read .*model.npz"),
        (lambda f: edit_manifest(f, lambda m: m.update(format_version=2)), "newer.*Upgrade"),
        (lambda f: edit_manifest(f, lambda m: m.pop("results")), "'results' is missing"),
        (lambda f: edit_manifest(f, lambda m: m["signals"].pop()), "does not list"),
        (lambda f: edit_manifest(f, lambda m: m["scenario"].pop("seed")), "seed"),
    ],
)
def test_a_damaged_or_newer_folder_gets_a_clear_error(folder, damage, message):
    damage(folder)
    with pytest.raises(errors.FileError, match=message):
        rg.load_run(folder)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_manifest_that_an_editor_saved_again_still_opens(folder, encoding):
    path = folder / "manifest.json"
    resorted = json.dumps(json.loads(path.read_text()), sort_keys=True, indent=4)
    path.write_text(resorted, encoding=encoding, newline="\r\n")
    run = rg.load_run(folder)
    assert run.constraints == rg.load_run(VERSION_1).constraints
    np.testing.assert_array_equal(run.constraint_values["travel"], run["plant.y[0]"])


def test_a_manifest_can_name_only_blocks(folder):
    edit_manifest(folder, lambda m: m["diagram"]["blocks"]["r"].update({"class": "lqr"}))
    with pytest.raises(errors.FileError, match="lqr"):
        rg.replay(folder)


def test_nothing_is_overwritten_unasked_and_other_files_are_kept(folder, tmp_path):
    run = rg.load_run(VERSION_1)
    (folder / "notes.txt").write_text("mine")
    (folder / "signals.csv").write_text("old")
    for write in (lambda: run.save(folder), lambda: run.export(folder / "signals.csv")):
        with pytest.raises(errors.FileError, match="exists already.*--force"):
            write()
    assert (folder / "signals.csv").read_text() == "old"
    run.save(folder, force=True)
    assert (folder / "signals.csv").read_text().startswith("t,")
    assert (folder / "notes.txt").read_text() == "mine"
    assert list(tmp_path.iterdir()) == [folder]


def test_a_failed_write_leaves_the_old_folder_whole(folder, tmp_path, monkeypatch):
    before, written = {p.name: p.read_bytes() for p in folder.iterdir()}, []

    def until_the_disk_is_full(descriptor):
        written.append(descriptor)
        if len(written) > 2:
            raise OSError(28, "No space left on device")

    run = servo(load=False).compile().simulate(0.1)
    monkeypatch.setattr(files.os, "fsync", until_the_disk_is_full)
    with pytest.raises(errors.FileError, match="No space left"):
        run.save(folder, force=True)
    assert {p.name: p.read_bytes() for p in folder.iterdir()} == before
    assert list(tmp_path.iterdir()) == [folder]


def test_files_for_other_tools(ready, tmp_path):
    model = ready("aircraft", estimator="ideal")
    run = model.simulate(0.5)
    with np.load(run.export(tmp_path / "a.npz")) as arrays:
        np.testing.assert_array_equal(arrays["plant.alpha"], run["plant.alpha"])
    rows = list(csv.DictReader(run.export(tmp_path / "a.csv").read_text().splitlines()))
    assert [float(row["ctrl.u"]) for row in rows] == run["ctrl.u"].tolist()
    assert run.to_dataframe().loc[0.5, "gov.v"] == run["gov.v"][-1]
    mat = loadmat(run.export(tmp_path / "a.mat"), simplify_cells=True)
    np.testing.assert_array_equal(mat["signals"]["plant_alpha"], run["plant.alpha"])
    np.testing.assert_array_equal(mat["A"], model.A)
    home = mat["moas"]["home"]
    for v in np.radians([13.2, 13.5, 14.0]):
        z = (home["frame"] @ ([np.radians(14), 0, v, 0] - home["origin"]))[1:]
        monomials = np.prod(z ** home["block0"]["exponents"], axis=1)
        assert (home["block0"]["matrix"] @ monomials <= 0).all() == model.moas.contains(
            [np.radians(14), 0], v
        )
    with pytest.raises(errors.InputError, match=".csv, .npz"):
        run.export(tmp_path / "a.xlsx")


@pytest.mark.parametrize("name", ["aircraft", "dc_motor"])
def test_a_saved_model_runs_alike_without_building_its_sets(ready, name, tmp_path, monkeypatch):
    model = ready(name)
    model.save(tmp_path / "m.npz")
    monkeypatch.setattr("rgblocks.compiler.compiled.certify", None)
    loaded = rg.load_model(tmp_path / "m.npz")
    assert str(loaded) == str(model)
    first, second = (m.simulate(0.2, engine="python") for m in (loaded, model))
    np.testing.assert_array_equal(first["gov.v"], second["gov.v"])


def test_a_saved_model_that_no_longer_matches_is_refused(tmp_path):
    path = servo().compile(method="direct").save(tmp_path / "m.npz")
    more = servo()
    more.constrain("speed", more["plant"].y[1], -1, 1)
    changed = {
        "constraint 'travel'": servo(travel=1.1000001),
        "constraint 'load'": servo(load=False),
        "constraint 'speed'": more,
        "dynamics": servo().replace("hold", blocks.ZeroOrderHold(0.04)),
        "the governor": servo(blocks.ReferenceGovernor(0.9)),
        "enforce='samples'": servo(blocks.ReferenceGovernor(enforce="samples")),
    }
    for what, diagram in changed.items():
        with pytest.raises(errors.FileError, match=f"no longer matches.*{what}"):
            rg.load_model(path, diagram)
    assert rg.load_model(path, servo(reference=0.3)).simulate(3.0)["gov.v"][-1] == 0.3
    path.write_bytes(path.read_bytes()[:-99])
    with pytest.raises(errors.FileError, match="damaged"):
        rg.load_model(path)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [v for k, v in attributes if k.endswith(("src", "href")) and v[0] != "#"]

    def handle_data(self, data):
        self.text.append(data)


def oddly_named():
    d = rg.Diagram(ODD_NAMES[0])
    source = d.add(ODD_NAMES[1], blocks.Constant(1.0))
    governor = d.add(ODD_NAMES[2], blocks.ReferenceGovernor(dt=0.05))
    plant = source >> governor >> d.add(ODD_NAMES[3], blocks.StateSpace(*SERVO, [1, 0]))
    for name in ODD_NAMES:
        d.constrain(name, plant, -1.1, 1.1, unit=name)
    return d


def test_names_stay_text_in_the_report_the_plots_and_the_csv(tmp_path):
    model = oddly_named().compile(method="direct")
    run = model.simulate(1.0)
    folder = run.save(tmp_path / "run")
    page = Page((folder / "report.html").read_text(encoding="utf-8"))
    assert (page.tags.count("svg"), page.links) == (3, [])
    assert set(ODD_NAMES) <= set(page.text)
    fragments = [model._repr_html_(), run._repr_html_(), oddly_named()._repr_svg_()]
    assert not any("b" in shown.tags for shown in (page, *map(Page, fragments)))
    run.plot(tmp_path / "plot.svg")
    assert set(ODD_NAMES) <= set(ElementTree.parse(tmp_path / "plot.svg").getroot().itertext())
    header = next(csv.reader((folder / "signals.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert {"'=1+1.y", "*/.v", f"{ODD_NAMES[3]}.y"} <= set(header)
    assert rg.replay(folder)
    assert len(loadmat(run.export(tmp_path / "a.mat"), simplify_cells=True)["signals"]) == len(
        run.signals
    )


def test_models_and_runs_can_be_sent_between_processes(ready, tmp_path):
    model = ready("duffing")
    run = model.simulate(np.float32(0.5), seed=np.int64(1))
    twin, copy = pickle.loads(pickle.dumps((model, run)))
    assert twin.simulate(0.5).constraints == copy.constraints == run.constraints
    assert rg.replay(copy.save(tmp_path / "run"))


def test_a_run_that_diverged_can_be_saved(tmp_path):
    d = governed(blocks.StateSpace(1e3, 1, 1)).replace("gov", blocks.Gain(1), {"r": "u", "v": "y"})
    with pytest.raises(errors.SimulationError) as caught:
        d.compile().simulate(5.0)
    assert (
        len(rg.load_run(caught.value.run.save(tmp_path / "run")).t) == len(caught.value.run.t) > 1
    )
