"""The folder that export_c writes, built and run as a user would."""

import ctypes
import re
import shutil
import subprocess

import numpy as np
import pytest
from c_laws import OK, STRICT, UNFINISHED, Exported, address
from test_run_folders import ODD_NAMES

import rgblocks as rg
from rgblocks import blocks, errors


def make(folder, *arguments):
    command = ["make", "--silent", "-f", "governor.mk", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def stated(folder, title):
    return 1000 * float(
        re.search(rf"{title} +about (\S+) kB", (folder / "sizes.txt").read_text())[1]
    )


@pytest.mark.parametrize(
    ("name", "needed"),
    [
        ("aircraft_safe", ""),
        ("vehicle", ""),
        ("reactor", "ceil exp fmax fmin floor ldexp pow sqrt"),
    ],
)
def test_the_self_test_passes_and_few_libraries_are_needed(ready, tmp_path, name, needed):
    ready(name).export_c(tmp_path)
    subprocess.run([*STRICT, "-O1", "-c", "governor.c"], cwd=tmp_path, check=True)
    linked = subprocess.check_output(["nm", "-uj", "governor.o"], cwd=tmp_path, text=True).split()
    assert {name for name in linked if not re.match("_|mem(set|cpy|move)", name)} <= {
        *needed.split()
    }
    assert "from the Python governor" in (tmp_path / "selftest.c").read_text()
    others = ["selftest.c", "cortex_m.c", "-lm", "-o", "selftest"]
    subprocess.run([*STRICT, "governor.o", *others], cwd=tmp_path, check=True)
    assert subprocess.check_output(tmp_path / "selftest").startswith(b"passed: 121 samples")


def test_the_self_test_fails_if_a_table_is_damaged(ready, tmp_path):
    source = ready("duffing").export_c(tmp_path) / "governor.c"
    damaged = re.sub(r"(_powers\[\] = \{\s+)", r"\g<1>1e-6 + ", source.read_text(), count=1)
    source.write_text(damaged)
    done = make(tmp_path, "test", "CFLAGS=-O0")
    assert done.returncode
    assert done.stdout.startswith("FAILED at sample")


def test_the_record_is_the_c_s_own_where_python_parts_from_it(ready, tmp_path, monkeypatch):
    monkeypatch.setattr("rgblocks.governors.command.Planner.improve", lambda _, __, safe, n: safe)
    with pytest.warns(errors.RgblocksWarning, match="different steps from sample 1 "):
        selftest = (ready("vehicle").export_c(tmp_path) / "selftest.c").read_text()
    assert "Python's differ from sample 1." in selftest
    assert make(tmp_path, "test", "CFLAGS=-O0").stdout.startswith("passed")


def test_a_step_with_few_passes_is_slower_to_move_but_keeps_the_limits(ready, tmp_path):
    model = ready("duffing")
    c, rng, statuses = (
        Exported(model, tmp_path, "-O0", "-DRG_MAX_PASSES=2"),
        np.random.default_rng(0),
        set(),
    )
    x, v = np.zeros(2), ctypes.c_double()
    assert c.library.rg_reset(address(c.memory), address(x), v, ctypes.byref(v)) == OK
    python = model.governor()
    for r in np.repeat(rng.uniform(-1, 1, 10), 20):
        x = model.A @ x + model.B[:, 0] * v.value + model.offset
        statuses.add(
            c.library.rg_step(address(c.memory), address(x), ctypes.c_double(r), ctypes.byref(v))
        )
        assert python.holds(x, [v.value])
    assert statuses == {OK, UNFINISHED}


@pytest.mark.parametrize(
    ("name", "flash", "ram"), [("dc_motor", 32, 8), ("aircraft_swap", 128, 32)]
)
def test_the_two_largest_sets_fit_a_small_part(ready, tmp_path, name, flash, ram):
    ready(name).export_c(tmp_path)
    assert stated(tmp_path, "Flash") <= 1024 * flash
    assert stated(tmp_path, "RAM") <= 1024 * ram


@pytest.mark.skipif(
    not (shutil.which("arm-none-eabi-gcc") and shutil.which("qemu-system-arm")),
    reason="needs gcc-arm-none-eabi and qemu-system-arm",
)
def test_the_stated_sizes_are_those_on_an_emulated_cortex_m(ready, tmp_path):
    done = make(ready("duffing").export_c(tmp_path), "size", "qemu")
    assert not done.returncode
    text, data, bss = map(int, re.search(r"\s(\d+)\s+(\d+)\s+(\d+)", done.stdout).groups())
    stack = int(re.search(r"passed.*\nstack bytes: (\d+)", done.stdout + done.stderr)[1])
    assert stated(tmp_path, "Flash") == pytest.approx(text + data, rel=0.1)
    assert data + bss + stack <= stated(tmp_path, "RAM") <= 2 * (data + bss + stack)


@pytest.mark.parametrize("prefix", ["law", "max"])
def test_a_loop_without_states_under_a_prefix_that_the_law_uses(tmp_path, prefix):
    d = rg.Diagram("clamp")
    v = d.add("r", blocks.Constant([3.0, 4.0])) >> d.add("gov", blocks.CommandGovernor(dt=0.1))
    d.constrain("disc", v[0] ** 2 + v[1] ** 2, upper=1)
    d.compile().export_c(tmp_path, prefix=prefix)
    sources = sorted(path.name for path in tmp_path.glob("*.c"))
    subprocess.run([*STRICT, "-O0", *sources, "-o", "example"], cwd=tmp_path, check=True)
    last = subprocess.check_output(tmp_path / "example").split()[-2:]
    assert [*map(float, last)] == pytest.approx([0.6, 0.8], abs=1e-3)


def test_the_example_runs_and_names_stay_text(tmp_path):
    odd = "".join(ODD_NAMES) + "/*??/\\\n%s@DATA@rg_"
    d = rg.Diagram(odd)
    v = d.add("r", blocks.Constant(2.0)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.1))
    d.constrain(odd + "\\", v >> d.add(odd, blocks.StateSpace(-1, 1, 1)), -1, 1)
    model = d.compile()
    model.export_c(tmp_path, prefix="pitch")
    subprocess.run([*STRICT, "-c", "governor.c"], cwd=tmp_path, check=True)
    subprocess.run([*STRICT, "governor.o", "main.c", "-o", "example"], cwd=tmp_path, check=True)
    printed = subprocess.run(
        [tmp_path / "example"], capture_output=True, check=True
    ).stdout.decode()
    assert printed.startswith(f"t\tv\t{odd}.x\n")
    last = [float(cell) for cell in printed.splitlines()[-1].split("\t")]
    assert last[2] == pytest.approx(model.simulate(10.0)[f"{odd}.y"][-1], abs=1e-8)
    symbols = subprocess.run(
        ["nm", "governor.o"], cwd=tmp_path, capture_output=True, text=True
    ).stdout
    assert "pitch_step" in symbols
    assert "alloc" not in symbols


def test_a_diagram_without_a_governor_is_refused(ready, tmp_path):
    with pytest.raises(rg.RgblocksError, match="no governor"):
        ready("aircraft", governor=False).export_c(tmp_path / "c")
    assert not (tmp_path / "c").exists()
