"""Each of the user's files gets the modules of its own folder."""

import json

import numpy as np
import pytest

import rgblocks as rg
from rgblocks import errors
from rgblocks.api.user_files import load_file
from rgblocks.cli import main

DIAGRAM = """
import importlib, json, scipy.linalg
import rgblocks as rg
from rgblocks import blocks
import helper, parts.deep
from parts import Scale
from helper import *

class Late(rg.Block):
    dt: float = 0.1
    inputs, outputs = ("u",), ("y",)

    def output(self, t, x, u):
        from in_method import GAIN
        return {"y": float(u.u) * GAIN * helper.GAIN}

def build():
    import in_build as late
    d = rg.Diagram()
    r = GAIN * late.GAIN * parts.deep.GAIN * importlib.import_module("by_name").GAIN
    d.add("r", blocks.Constant(r)) >> d.add("scale", Scale()) >> d.add("late", Late())
    d.constrain("y", d["late"].y, upper=1000.0)
    return d
"""
PARTS = """
import rgblocks as rg
from . import deep

class Scale(rg.Block):
    dt: float = 0.1
    inputs, outputs = ("u",), ("y",)

    def output(self, t, x, u):
        import helper
        return {"y": float(u.u) * helper.GAIN * deep.GAIN}
"""


@pytest.fixture
def files(tmp_path):
    """Two folders with the same names. The output is the folder's gain to the power of 8."""
    for name, gain in (("a", 1.0), ("b", 2.0)):
        folder = tmp_path / name
        (folder / "parts").mkdir(parents=True)
        for module in ("helper", "in_method", "in_build", "by_name"):
            (folder / f"{module}.py").write_text(f"GAIN = {gain}\n")
        for installed in ("json", "scipy", "colorsys"):
            (folder / f"{installed}.py").write_text("raise RuntimeError('hidden')\n")
        (folder / "parts/__init__.py").write_text(PARTS)
        (folder / "parts/deep.py").write_text("import colorsys\nfrom helper import GAIN\n")
        (folder / f"{name}.py").write_text(DIAGRAM)
    return tmp_path / "a/a.py", tmp_path / "b/b.py"


@pytest.mark.parametrize("on_path", [False, True])
def test_compare_gives_each_file_its_own_siblings(files, capsys, monkeypatch, on_path):
    if on_path:
        monkeypatch.syspath_prepend(files[0].parent)
        for installed in ("json", "scipy", "colorsys"):
            files[0].with_name(f"{installed}.py").unlink()
    assert main(["compare", *map(str, files), "--signal=late.y", "--t-end=0.1", "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)["variants"]
    assert [row["y margin"] for row in rows] == [1000 - 1, 1000 - 2**8]


def test_late_imports_and_replays_keep_to_their_folder(files, tmp_path):
    a, b = map(load_file, files)
    assert a.build().compile().simulate(0.1, dt=0.1)["late.y"][-1] == 1
    b.build().compile().simulate(0.1, dt=0.1).save(tmp_path / "run")
    assert not rg.replay(tmp_path / "run", code=files[0])
    assert rg.replay(tmp_path / "run", code=files[1])


def test_workers_find_the_same_siblings(files):
    model = [load_file(file) for file in files][1].build().compile()
    sweep = model.sweep(0.1, dt=0.1, seeds=40, workers=2)
    np.testing.assert_array_equal(sweep.table["y max"], 2**8)


def test_a_module_that_only_another_folder_has_is_not_found(files):
    files[0].with_name("extra.py").write_text("")
    load_file(files[0])
    files[1].write_text("from __future__ import annotations\nimport extra\n")
    with pytest.raises(errors.FileError, match="line 2: .*No module named 'extra'"):
        load_file(files[1])


def test_a_failing_import_names_its_line(tmp_path):
    (tmp_path / "broken.py").write_text("1 / 0\n")
    (tmp_path / "d.py").write_text("\n\nimport math, broken\n")
    with pytest.raises(errors.FileError, match="d.py, line 3: ZeroDivisionError"):
        load_file(tmp_path / "d.py")
