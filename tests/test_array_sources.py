"""Recorded data from MAT-files and from pandas."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from scipy.io.matlab import MatlabObject
from wiring import chain, run_of

import rgblocks as rg
from rgblocks import blocks

T = np.array([0, 0.25, 1.5, 2])
Y = np.array([[5.0, -1], [4, -2], [6, -3], [7, 9]])
A, B = Y.T


def assert_holds(block, values=Y, times=T):
    assert block.times.tolist() == times.tolist()
    assert block.values.tolist() == values.reshape(len(times), -1).tolist()


def logged(time=T, **signals):
    """Simulink's structure with time."""
    kind = [(field, object) for field in ("values", "dimensions", "label", "blockName")]
    entries = [(values, 1, label.strip("_"), "m/Out") for label, values in signals.items()]
    return {"time": time, "signals": np.array(entries, dtype=kind), "blockName": "m/Scope"}


@pytest.fixture
def read(tmp_path):
    def read(variables, *arguments, version="5", **options):
        savemat(tmp_path / "log.mat", variables, format=version)
        return blocks.Recorded.from_mat(tmp_path / "log.mat", *arguments, **options)

    return read


# Each with a name for its second column.
MAT_FILES = {
    "vectors": ({"a": A, "t": T, "b": B, "gain": 3, "note": "rig"}, "b"),
    "columns": ({"time": T[:, None], "y": Y}, "y[1]"),
    "rows": ({"tout": T, "yout": Y.T}, 2),
    "whole numbers of ms": ({"time_ms": (1000 * T).astype("u2"), "y": Y.astype("i1")}, 2),
    "Unix time": ({"t": 1709287200 + T, "y": Y}, 2),
    "a matrix": ({"data": np.column_stack([T, Y])}, 2),
    "To File's matrix": ({"ans": np.vstack([T, Y.T])}, 2),
    "a struct": ({"log": {"Time": T, "in": {"a": A}, "b": B}, "other": A}, "log.b"),
    "labelled signals": ({"yout": logged(a=A, speed=B), "tout": T}, "speed"),
    "a vector signal": ({"simout": logged(_=Y)}, 2),
    "a matrix signal": ({"simout": logged(m=Y.T.reshape(2, 1, 4))}, "m[1]"),
    "a structure beside tout": ({"tout": T, "yout": logged(np.zeros(0), a=A, b=B)}, "b"),
}


@pytest.mark.parametrize("kind", MAT_FILES)
def test_a_mat_file_gives_its_times_and_values(read, kind):
    variables, second = MAT_FILES[kind]
    assert_holds(read(variables))
    assert_holds(read(variables, second), B)


def test_arguments_choose_among_a_mat_files_arrays(read):
    two = {"fast": logged(a=A), "slow": logged(2 * T[:3], b=B[:3])}
    assert_holds(read(two, "b"), B[:3], 2 * T[:3])
    assert_holds(read(two, variable="fast"), A)
    assert_holds(read({"x": 1000 * T, "y": Y}, "y", "x", time_unit="ms", version="4"))
    assert_holds(read({"m": np.column_stack([Y, T]), "k": A}, time=2, variable="m"))


@pytest.mark.parametrize(
    ("variables", "options", "message"),
    [
        ({"x": T, "y": A}, {}, r"x \(1, 4\), y.*time="),
        ({"p": logged(a=A), "q": logged(2 * T, b=B)}, {}, "'p.time' or 'q.time'"),
        ({"p": logged(a=A), "q": logged(a=B)}, {"columns": "a"}, "'a' could be"),
        ({"p": logged(np.zeros(0), a=A)}, {}, "Structure With Time"),
        ({"t": T, "y": A[:3]}, {"columns": "y"}, "but t has 4 times"),
        ({"t": T, "y": A}, {"columns": "z"}, "no column 'z'"),
        ({"t": T, "y": A}, {"time": "z"}, "no vector 'z'"),
        ({"t": T, "y": A}, {"time": 0.5}, "time="),
        ({"t": T, "y": A}, {"variable": "z"}, "Choose from 't', 'y'"),
        ({"t": T, "y": A * 1j}, {}, "no real number"),
        ({"t": T, "y": [1, 2, np.nan, 4]}, {}, "row 2, column 'y'.*missing"),
        ({"t": T[::-1], "y": A}, {}, "row 1: the time 1.5"),
        ({"m": [[0, 1], [2, 3]]}, {}, "both row and column"),
        ({"s": MatlabObject(np.zeros(1, [("Time", object)]), "timeseries")}, {}, "only MATLAB"),
    ],
)
def test_an_unclear_mat_file_is_refused(read, variables, options, message):
    with pytest.raises(rg.errors.FileError, match=f"log.mat: .*{message}"):
        read(variables, **options)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM", "version 7.3.*'-v7'"),
        (b"# Created by Octave\n" * 20, "no binary MAT-file"),
        (b"", "damaged"),
    ],
)
def test_another_kind_of_mat_file_is_named(tmp_path, content, message):
    (tmp_path / "a.mat").write_bytes(content)
    with pytest.raises(rg.errors.FileError, match=message):
        blocks.Recorded.from_mat(tmp_path / "a.mat")


def test_what_a_run_exports_is_read_back(tmp_path):
    run = run_of(chain(r=blocks.Sine(), lag=blocks.StateSpace(-1, 1, 1)), dt=0.25)
    for block in (
        blocks.Recorded.from_mat(run.export(tmp_path / "a.mat"), "lag_y"),
        blocks.Recorded.from_csv(run.export(tmp_path / "a.csv"), "lag.y"),
        blocks.Recorded.from_dataframe(run.to_dataframe(), "lag.y"),
    ):
        assert_holds(block, run["lag.y"], run.t)


SPANS = pd.to_timedelta(T, unit="s")
# Summer time starts in the midst of these.
MOMENTS = (pd.Timestamp("2024-03-31 00:59:59", tz="UTC") + SPANS).tz_convert("Europe/Berlin")
TABLE = pd.DataFrame({"a": A, "b": B})
FRAMES = {
    "an index of floats": TABLE.set_index(T),
    "an index in ms": TABLE.set_index(pd.Index((1000 * T).astype(int), name="t (ms)")),
    "an index of timedeltas": TABLE.set_index(SPANS),
    "an index of datetimes": TABLE.set_index(MOMENTS),
    "an index of datetimes in ms": TABLE.set_index(MOMENTS.tz_convert(None).as_unit("ms")),
    "an index of periods": TABLE.set_index(MOMENTS.tz_convert(None).to_period("ms")),
    "two indexes": TABLE.set_index([pd.Index(list("wxyz")), SPANS]),
    "a column of seconds": TABLE.assign(Time=T, note="fine").set_index(pd.Index([3, 5, 8, 9])),
    "a column of datetimes": TABLE.assign(when=MOMENTS),
    "a column of text": TABLE.assign(when=[moment.isoformat() for moment in MOMENTS]),
    "a column of Unix ns": TABLE.assign(timestamp=MOMENTS.as_unit("ns").asi8 + 1),
    "a first column": pd.DataFrame({"x": T, "a": A, "b": B}),
    "nullable columns": TABLE.astype("Int64").assign(t=T),
    "a level of units": pd.DataFrame({("t", "ms"): 1000 * T, ("a", "V"): A, ("b", "A"): B}),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_a_dataframe_gives_its_times_and_values(kind):
    assert_holds(blocks.Recorded.from_dataframe(FRAMES[kind]))
    assert_holds(blocks.Recorded.from_dataframe(FRAMES[kind], ["B", "a"]), Y[:, ::-1])


def test_a_series_a_label_and_the_index_can_be_given():
    assert_holds(blocks.Recorded.from_dataframe(pd.Series(A, SPANS + SPANS[1])), A, T + T[1])
    assert_holds(blocks.Recorded.from_dataframe(pd.DataFrame({1: A, 0: B}, T), 0), B)
    assert_holds(blocks.Recorded.from_dataframe(TABLE, time="index"), Y, np.arange(4))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (TABLE["a"], "time='index'"),
        (TABLE.set_index(pd.Index([0, 10, 20, 30])), "time='index'"),
        (TABLE.set_index(T).astype("Int64").replace(4, pd.NA), "row 1, column 'a'.*missing"),
        (TABLE.set_index(pd.to_datetime(["2024-03-01", None, None, None])), "row 1.*missing"),
        (TABLE.set_index(T).assign(c=["1", "2", "x", "4"]), "column 'c'.*Convert"),
        (TABLE.set_index(T[::-1]), "Sort the rows"),
        (TABLE[:0], "empty"),
        (Y, "frame is a ndarray"),
    ],
)
def test_an_unclear_dataframe_is_refused(frame, message):
    with pytest.raises(rg.errors.InputError, match=message):
        blocks.Recorded.from_dataframe(frame)


def test_pandas_objects_elsewhere_point_to_from_dataframe():
    with pytest.raises(rg.errors.InputError, match="from_dataframe"):
        blocks.Recorded(MOMENTS, A)
    with pytest.raises(rg.errors.InputError, match="from_dataframe"):
        blocks.Recorded.from_csv(TABLE)
