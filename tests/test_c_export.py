"""The exported C, compiled and run against the Python governor."""

import collections
import ctypes
import subprocess

import numpy as np
import pytest
from loops import servo
from test_run_folders import ODD_NAMES

import rgblocks as rg
from rgblocks import blocks, errors

STRICT = ["cc", "-std=c99", "-O2", "-Wall", "-Wextra", "-pedantic", "-Werror"]
OK, FALLBACK, INADMISSIBLE, BAD_INPUT = range(4)


class Exported:
    def __init__(self, model, folder):
        model.export_c(folder)
        subprocess.run(
            [*STRICT, "-shared", "-fPIC", "governor.c", "-o", "g.so"], cwd=folder, check=True
        )
        self._library = ctypes.CDLL(str(folder / "g.so"))
        self._memory = (ctypes.c_double * 200_000)()

    def __call__(self, law, x, r):
        v, state = ctypes.c_double(), (ctypes.c_double * len(x))(*x)
        status = getattr(self._library, f"rg_{law}")(
            self._memory, state, ctypes.c_double(r), ctypes.byref(v)
        )
        return status, v.value


def assert_matches(model, folder, reach, count):
    """Closed-loop episodes from random starts, with jumps in r and knocks out of the set."""
    c, python, rng = Exported(model, folder), model.governor(), np.random.default_rng(0)
    A, B, offset, reach = model.A, model.B, model.offset, np.array(reach)
    seen = collections.Counter()
    while seen.total() < count:
        x = rng.uniform(-1, 1, len(A)) * reach[:-1] * rng.uniform() ** 2
        r = rng.choice([model.moas.target[0], rng.uniform(-1, 1) * reach[-1]])
        try:
            v = python.reset(x, r)
        except errors.InadmissibleStateError:
            assert c("reset", x, r)[0] == INADMISSIBLE
            continue
        assert c("reset", x, r) == (OK, pytest.approx(v[0], abs=1e-9))
        for _ in range(40):
            x = (
                A @ x
                + B @ v
                + offset
                + (rng.uniform() < 0.01) * rng.normal(size=len(A)) * reach[:-1] / 3
            )
            r = rng.uniform(-1, 1) * reach[-1] if rng.uniform() < 0.05 else r
            v = python.step(x, r)
            assert c("step", x, r) == (python.fallback, pytest.approx(v[0], abs=1e-9))
            seen[
                "fallback" if python.fallback else "there" if v == python.target else "held back"
            ] += 1
    assert min(seen[kind] for kind in ("fallback", "there", "held back")) > count / 200
    assert c("step", x * np.nan, r)[0] == BAD_INPUT


@pytest.mark.parametrize(
    ("name", "method", "reach"),
    [
        ("aircraft", "lifted", [0.26, 0.3, 0.3]),
        ("duffing", "direct", [1.1, 1.0, 1.5]),
        ("multirate", "lifted", [2.5, 1, 2, 2, 3]),
    ],
)
def test_c_matches_python_on_ten_thousand_states(ready, tmp_path, name, method, reach):
    model = ready(name)
    assert model.moas.method == method
    assert_matches(model, tmp_path, reach, 10_000)


def test_c_matches_python_for_a_high_degree_and_a_decay_on_direct_sets(tmp_path):
    d = servo(blocks.ReferenceGovernor(0.8), reference=0.5)
    d.constrain(
        "gaps", (d["gov"].v ** 2 - 0.09) * (d["gov"].v ** 2 - 0.16) * (d["plant"].y[0] + 3), -0.002
    )
    assert_matches(d.compile(method="direct"), tmp_path, [1, 1, 1.5], 600)


def test_the_example_runs_and_names_stay_text(tmp_path):
    odd = "".join(ODD_NAMES) + "/*??/\\\n%s@DATA@rg_"
    d = rg.Diagram(odd)
    v = d.add("r", blocks.Constant(2.0)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.1))
    d.constrain(odd + "\\", v >> d.add(odd, blocks.StateSpace(-1, 1, 1)), -1, 1)
    model = d.compile()
    model.export_c(tmp_path, prefix="pitch")
    subprocess.run([*STRICT, "governor.c", "main.c", "-o", "example"], cwd=tmp_path, check=True)
    printed = subprocess.run(
        [tmp_path / "example"], capture_output=True, check=True
    ).stdout.decode()
    assert printed.startswith(f"t\tv\t{odd}.x\n")
    last = [float(cell) for cell in printed.splitlines()[-1].split("\t")]
    assert last[2] == pytest.approx(model.simulate(10.0)[f"{odd}.y"][-1], abs=1e-8)
    subprocess.run([*STRICT, "-c", "governor.c"], cwd=tmp_path, check=True)
    symbols = subprocess.run(
        ["nm", "governor.o"], cwd=tmp_path, capture_output=True, text=True
    ).stdout
    assert "pitch_step" in symbols
    assert "alloc" not in symbols


def test_a_diagram_without_a_governor_is_refused(ready, tmp_path):
    with pytest.raises(rg.RgblocksError, match="no governor"):
        ready("aircraft", governor=False).export_c(tmp_path / "c")
    assert not (tmp_path / "c").exists()
