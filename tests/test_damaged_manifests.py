"""A field of a stored run, model or sweep that is missing or mistyped ends in a message.

Set RGBLOCKS_EVERY_FIELD=1 to try every wrong value in every field, and not a sample of them.
"""

import copy
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import rgblocks as rg
from rgblocks import blocks, errors
from rgblocks.export.stored import npz_bytes, read_npz

FIXTURES = Path(__file__).parent / "fixtures"
EVERY = bool(os.environ.get("RGBLOCKS_EVERY_FIELD"))
MISSING = object()
WRONG = [MISSING, None, True, 3, "x", [1], {"a": 1}]


def fields(data, path=()):
    """The path of every field, and of each list's first item."""
    items = (
        data.items()
        if isinstance(data, dict)
        else enumerate(data[:1])
        if type(data) is list
        else ()
    )
    for key, value in items:
        yield (*path, key), value
        yield from fields(value, (*path, key))


def changed(data, path, value):
    whole = place = copy.deepcopy(data)
    for key in path[:-1]:
        place = place[key]
    if value is MISSING:
        del place[path[-1]]
    else:
        place[path[-1]] = value
    return whole


def damaged(data, stride=1):
    """(path, wrong value, the damaged data), for each field and each value of another type."""
    kind = {int: float}
    cases = [
        (path, wrong)
        for path, value in fields(data)
        for wrong in WRONG
        if kind.get(type(wrong), type(wrong)) is not kind.get(type(value), type(value))
    ]
    return [(*case, changed(data, *case)) for case in cases[:: 1 if EVERY else stride]]


def may_pass(path, wrong):
    """Entries of a list or a dict by name can be absent, some are optional, and arguments vary."""
    free = {"arguments", "term", "array", "x0", "dt", "governor", "reference", "from", "to"}
    return wrong is MISSING or bool(free & set(path))


def lag(decay=0.5):
    d = rg.Diagram("lag")
    v = d.add("r", blocks.Constant(2.0)) >> d.add("gov", blocks.ReferenceGovernor(decay, dt=0.1))
    d.constrain("level", v >> d.add("plant", blocks.StateSpace(-9, 9, 1)), -1, 1)
    return d


@pytest.fixture(scope="module")
def model():
    return lag().compile()


@pytest.fixture
def run_folder(tmp_path):
    return shutil.copytree(FIXTURES / "run_v1", tmp_path / "run")


def test_every_field_of_a_run(run_folder):
    manifest, whole = run_folder / "manifest.json", rg.load_run(run_folder)
    for path, wrong, data in damaged(json.loads(manifest.read_text()), stride=11):
        manifest.write_text(json.dumps(data))
        try:
            run = rg.load_run(run_folder)
            assert may_pass(path, wrong), (path, wrong)
            assert (str(run), run.constraints) == (str(whole), whole.constraints), (path, wrong)
            for name in run.inputs:
                assert len(run[name]) == len(run.t)
            if EVERY:
                run.save(run_folder.with_name("copy"), force=True)
                rg.replay(run_folder)
        except rg.RgblocksError:
            continue


@pytest.mark.parametrize(
    ("path", "wrong", "message"),
    [
        (("scenario", "rtol"), MISSING, "'scenario.rtol' is missing"),
        (("results", "notes"), "fine", "'results.notes' is \"fine\", not a list"),
        (("results", "constraints", "load", "max"), "1", "'results.constraints.load.max' is \"1\""),
        (("results", "constraints", "load", "max"), 2, "do not give its margin"),
        (("inputs", "gov.r", 0, 1), 5, "'inputs.gov.r' names no element"),
        (("governor",), "other", "no signals of the governor"),
        (("scenario", "t_end"), float("nan"), "NaN"),
        (("name",), "\ud800", "surrogates"),
    ],
)
def test_the_message_names_the_field(run_folder, path, wrong, message):
    manifest = run_folder / "manifest.json"
    manifest.write_text(json.dumps(changed(json.loads(manifest.read_text()), path, wrong)))
    with pytest.raises(errors.FileError, match=f"manifest.json is damaged.*{message}"):
        rg.load_run(run_folder)


def with_header(arrays, header):
    return npz_bytes({**arrays, "header": np.frombuffer(json.dumps(header).encode(), np.uint8)})


def check_every_field_of(model, file, stride):
    arrays = read_npz(model.save(file).read_bytes())
    for path, wrong, header in damaged(json.loads(arrays["header"].tobytes()), stride):
        file.write_bytes(with_header(arrays, header))
        try:
            loaded = rg.load_model(file)
            assert may_pass(path, wrong), (path, wrong)
            assert path[0] == "diagram" or str(loaded) == str(model), (path, wrong)
            loaded.simulate(0.1, engine="python")
        except rg.RgblocksError:
            continue


def test_every_field_of_a_model(model, tmp_path):
    check_every_field_of(model, tmp_path / "model.npz", stride=11)


@pytest.mark.skipif(not EVERY, reason="set RGBLOCKS_EVERY_FIELD=1")
@pytest.mark.parametrize("method", ["hull", "predictive"])
def test_every_field_of_a_hull_set_and_an_atlas(method, tmp_path):
    check_every_field_of(lag(1.0).compile(method=method), tmp_path / "model.npz", stride=1)


@pytest.mark.parametrize(
    ("path", "wrong"),
    [(("caveats",), MISSING), (("sets", "home"), MISSING), (("sets", "roaming", "blocks"), 0)],
)
def test_a_model_cannot_lose_what_narrows_its_guarantee(model, tmp_path, path, wrong):
    arrays = read_npz(model.save(tmp_path / "m.npz").read_bytes())
    header = changed(json.loads(arrays["header"].tobytes()), path, wrong)
    (tmp_path / "m.npz").write_bytes(with_header(arrays, header))
    with pytest.raises(errors.FileError, match="damaged"):
        rg.load_model(tmp_path / "m.npz")


@pytest.mark.parametrize("name", ["target", "signature/0", "roaming/frame"])
@pytest.mark.parametrize("wrong", [np.array(["x"]), np.array(1.0)])
def test_a_models_array_of_another_kind_is_refused(model, tmp_path, name, wrong):
    arrays = read_npz(model.save(tmp_path / "m.npz").read_bytes())
    (tmp_path / "m.npz").write_bytes(npz_bytes({**arrays, name: wrong}))
    with pytest.raises(errors.FileError):
        rg.load_model(tmp_path / "m.npz")


def test_a_constraint_on_a_mistyped_block_is_named(run_folder):
    manifest = run_folder / "manifest.json"
    path = ("diagram", "constraints", "travel", "term", "term", 1, "port", 0)
    manifest.write_text(json.dumps(changed(json.loads(manifest.read_text()), path, "plnt")))
    with pytest.raises(errors.FileError, match="no block 'plnt'"):
        rg.replay(run_folder)


def test_every_field_of_a_sweep(model, tmp_path):
    def sweep():
        grid = {"plant.x": np.linspace(0, 0.5, 20)}
        return model.sweep(0.1, grid=grid, workers=1, engine="python", out=tmp_path).table.columns

    manifest, whole = tmp_path / "sweep.json", sweep()
    stored = json.loads(manifest.read_text())
    other_sizes = [((), size, {**stored, "chunk": size}) for size in (7, 10, 20)]
    for path, wrong, data in damaged(stored, stride=17) + other_sizes:
        manifest.write_text(json.dumps(data))
        try:
            np.testing.assert_equal(sweep(), whole)
            assert not path or may_pass(path, wrong), (path, wrong)
        except errors.FileError:
            continue
