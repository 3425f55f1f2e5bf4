"""Files that cannot be written end in a message, and the results are still shown."""

import csv
import errno
import hashlib
import json
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from test_cli import OWN

import rgblocks as rg
from rgblocks import errors
from rgblocks.api.table import Table
from rgblocks.api.user_files import load_file
from rgblocks.cli import main
from rgblocks.export import files

VERSION_1 = Path(__file__).parent / "fixtures" / "run_v1"
NOBODY = 65534

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs permissions and links")


@pytest.fixture
def here(monkeypatch):
    """A working folder that any user may enter, which pytest's own is not."""
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o777)
        monkeypatch.chdir(folder)
        Path("lag.py").write_text(OWN)
        yield Path(folder)


@pytest.fixture
def as_a_user(monkeypatch):
    """Root may write anywhere, so the functions that write are run under another user's id."""

    def unprivileged(function):
        def call(*arguments, **options):
            if os.geteuid():
                return function(*arguments, **options)
            os.setresuid(NOBODY, NOBODY, 0)
            try:
                return function(*arguments, **options)
            finally:
                os.setresuid(0, 0, 0)

        return call

    for name in ("access", "listdir", "mkdir", "rename", "replace", "unlink"):
        monkeypatch.setattr(os, name, unprivileged(getattr(os, name)))
    monkeypatch.setattr(files, "_store", unprivileged(files._store))
    yield
    monkeypatch.undo()


@pytest.fixture
def quick_plots(monkeypatch):
    monkeypatch.setattr("rgblocks.api.pictures.rendered", lambda *_: b"picture")
    monkeypatch.setattr("rgblocks.api.origin.ModelOrigin.report", lambda *_: "report")


def closed(mode):
    Path("out").mkdir(exist_ok=True)
    Path("out").chmod(mode)


COMMANDS = {
    "run --out out": "margin",
    "run --out out/run --force": "margin",
    "run --export out/a.csv --plot out/a.png": "margin",
    "compile --out out/m.npz": "Guaranteed",
    "compare --plot out/a.png": "settling time",
    "sweep --plot out/a.png": "least margin",
    "sweep --v0 --grid plant.x=0,1 --out out": "gov.v(0)",
    "sweep --out out": "",
    "sweep --out out/sweep --force": "",
    "draw --out out/a.dot": "",
    "export --c out": "",
}


@pytest.mark.parametrize(
    ("words", "mode"),
    [(words, 0o555) for words in COMMANDS] + [(w, 0) for w in COMMANDS if "out/" not in w],
)
def test_a_command_names_a_closed_folder_and_shows_its_results(
    here, as_a_user, quick_plots, capsys, words, mode
):
    closed(mode)
    assert main([*words.split(), "lag.py"]) == 2
    printed = capsys.readouterr()
    assert COMMANDS[words] in printed.out
    assert printed.err.startswith("rgblocks: Cannot write out")
    assert "Permission denied" in printed.err
    assert sorted(path.name for path in here.iterdir()) == ["lag.py", "out"]


def test_json_holds_the_results_the_error_and_what_could_be_written(here, as_a_user, capsys):
    closed(0o555)
    assert main(["run", "lag.py", "--json", "--export=out/a.csv", "--export=b.csv"]) == 2
    found = json.loads(capsys.readouterr().out)
    assert (found["written"], found["violated"]) == (["b.csv"], False)
    assert "out/a.csv" in found["error"]


def test_a_finished_sweep_is_shown_from_a_read_only_folder(here, as_a_user, quick_plots, capsys):
    words = ["sweep", "lag.py", "--out=out"]
    assert main(words) == 0
    first = capsys.readouterr().out
    closed(0o555)
    assert main(words) == 2
    printed = capsys.readouterr()
    assert first.startswith(printed.out)
    assert "least margin" in printed.out
    assert printed.err.count("Cannot write out/table.csv") == 1


def test_a_closed_run_folder_is_left_whole_and_an_open_one_is_filled(here, as_a_user):
    run = rg.load_run(VERSION_1)
    run.save("out/run")
    Path("out/run").chmod(0o555)
    with pytest.raises(errors.FileError, match="Cannot write out/run: Permission denied"):
        run.save("out/run", force=True)
    Path("out/run").chmod(0o777)
    closed(0o555)
    assert rg.load_run(run.save("out/run", force=True)).constraints == run.constraints
    assert (os.listdir("out"), len(os.listdir("out/run"))) == (["run"], 5)


def test_a_sweep_outlasts_a_full_disk(here, monkeypatch):
    model, store = load_file("lag.py").build().compile(), files._store

    def store_only_the_manifest(path, content):
        if not isinstance(content, str):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        store(path, content)

    monkeypatch.setattr(files, "_store", store_only_the_manifest)
    with pytest.warns(errors.RgblocksWarning, match="No space left.*table.to_csv"):
        assert len(model.sweep(0.1, seeds=20, workers=1, out="out").table) == 20


@pytest.mark.parametrize("path", ["loop/a.csv", "a" * 300 + ".csv", "a\0.csv", None])
def test_a_path_that_cannot_be_is_named(here, path):
    Path("loop").symlink_to("loop")
    with pytest.raises(rg.RgblocksError, match="Cannot write|path is"):
        Table({"a": [1]}).to_csv(path)


@pytest.mark.parametrize(
    ("where", "shown"),
    [
        ("rgblocks.commands.source.flatten", ""),
        ("rgblocks.api.model.Model.simulate", "Guaranteed"),
        ("rgblocks.api.run.csv_bytes", "margin"),
    ],
)
def test_a_lack_of_memory_ends_in_a_message(here, monkeypatch, capsys, where, shown):
    monkeypatch.setattr(where, lambda *_, **__: np.empty(2**60, np.uint8))
    assert main(["run", "lag.py", "--set=r.value=1", "--export=a.csv", "--plot=a.svg"]) == 2
    printed = capsys.readouterr()
    assert shown in printed.out
    assert "not enough memory" in printed.err


@pytest.fixture
def linked(tmp_path):
    """linked(name): a run folder in which that file is a link to one outside."""
    folder = shutil.copytree(VERSION_1, tmp_path / "run")

    def link(name):
        (folder / name).symlink_to((folder / name).rename(tmp_path / "private"))
        return folder

    return link


@pytest.mark.parametrize("name", ["report.html", "signals.csv"])
def test_a_linked_view_is_made_anew_and_not_copied(linked, tmp_path, name):
    folder = linked(name)
    (tmp_path / "private").write_text("PRIVATE")
    run = rg.load_run(folder)
    saved = [*run.save(tmp_path / "copy").iterdir(), run.export(tmp_path / "a.html")]
    assert not any(b"PRIVATE" in path.read_bytes() for path in saved)
    assert "This run kept every limit" in (tmp_path / "copy" / "report.html").read_text()
    run.save(folder, force=True)
    assert (tmp_path / "private").read_text() == "PRIVATE"


@pytest.mark.parametrize("name", ["manifest.json", "signals.npz", "model.npz"])
def test_linked_data_are_read_but_not_carried_over(linked, tmp_path, name):
    run = rg.load_run(linked(name))
    with pytest.raises(errors.FileError, match=f"{name} is a link"):
        run.save(tmp_path / "copy")


def test_a_linked_model_must_be_a_model(linked, tmp_path):
    manifest = linked("model.npz") / "manifest.json"
    shutil.copy(VERSION_1 / "signals.npz", tmp_path / "private")
    data = json.loads(manifest.read_text())
    data["sha256"]["model.npz"] = hashlib.sha256((tmp_path / "private").read_bytes()).hexdigest()
    manifest.write_text(json.dumps(data))
    with pytest.raises(errors.FileError, match="model.npz is damaged"):
        rg.load_run(manifest.parent)


def test_a_sweep_writes_through_no_link_in_its_folder(here, quick_plots):
    words = ["sweep", "lag.py", "--out=out"]
    assert main(words) == 0
    Path("private").write_text("PRIVATE")
    for name in ("table.csv", "envelope.png", "chunks/000000.npz"):
        Path("out", name).unlink()
        Path("out", name).symlink_to(here / "private")
    assert main(words) == 0
    assert Path("private").read_text() == "PRIVATE"
    assert Path("out/table.csv").read_text().startswith("run,")


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize(
    "text", ["x;=3+3", "x; +1;-2", 'x;"@a', "x\t=1", "x\n=1", "x\r\n-1", "=1", " \t=1", "x;\uff1d1"]
)
def test_no_cell_is_a_formula_whatever_separates_cells(tmp_path, text, separator):
    path = Table({"t": [1.0], text: [text], "last": [text]}).to_csv(tmp_path / "a.csv")
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.reader(file, delimiter=separator))
    starts = {cell.lstrip(' "')[:1] for row in rows for cell in row}
    assert not starts & set("=+-@\uff1d")
    assert separator != "," or rows[1][1].replace("'", "") == text
