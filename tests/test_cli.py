"""The rgblocks command."""

import json
import shlex
import subprocess
import sys

import pytest

import rgblocks as rg
from rgblocks.cli import main

QUICK = ["--set=estimator=ideal", "--method=direct"]

OWN = """
import rgblocks as rg
from rgblocks import blocks

T_END = 1.0

def build(rate=2.0):
    d = rg.Diagram("lag")
    v = d.add("r", blocks.Constant(2.0)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.1))
    d.constrain("level", v >> d.add("plant", blocks.StateSpace(-rate, rate, 1)), -1, 1)
    return d

def variants():
    return {"slow": build(5.0), "fast": build(9.0)}
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lag.py").write_text(OWN)

    def call(*words, status=0):
        assert main(words) == status
        captured = capsys.readouterr()
        return json.loads(captured.out) if "--json" in words else captured.out + captured.err

    return call


def test_help_imports_nothing_heavy():
    script = (
        "import sys\nfrom rgblocks.cli import main\n"
        "try: main(['--help'])\nexcept SystemExit: print(*sys.modules)"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "verify" in printed
    assert not {"numpy", "scipy", "sympy", "matplotlib", "networkx", "rich"} & set(printed.split())


def test_list_names_the_ready_diagrams(command):
    names = [line.split()[0] for line in command("list").splitlines()]
    assert names == list(command("list", "--json")["diagrams"])
    assert {"aircraft", "aircraft_safe", "vehicle"} <= set(names)


def test_run_prints_the_summary_and_the_table_and_keeps_earlier_plots(command, tmp_path):
    printed = command("run", "aircraft", *QUICK)
    for expected in ("Guaranteed", "at the sample instants only", "VIOLATED between samples"):
        assert expected in printed
    assert "Wrote aircraft-2.png" in command("run", "aircraft", *QUICK, "--strict", status=1)
    assert (tmp_path / "aircraft.png").read_bytes().startswith(b"\x89PNG")


def test_settings_reach_the_run(command):
    settings = [
        "--set=l0=3e5",
        "--set=ctrl.kp=5e7",
        "--x0=plant.alpha=0.1",
        "--seed=4",
        "--t-end=0.2",
    ]
    found = command("run", "aircraft", *QUICK, *settings, "--json", "--out=r", "--export=r.csv")
    assert found["constraints"]["stall"]["max"] == pytest.approx(0.1)
    run = rg.load_run("r")
    assert (run.scenario.parameters, run.scenario.seed, run.t[-1]) == ({"l0": 3e5}, 4, 0.2)
    assert run["ctrl.u"][0] == pytest.approx(
        5e7 * (run["gov.v"][0] - 0.1) + run["plant.lift"][0] / 5
    )
    assert "same" in command("replay", "r")
    assert "--force" in command("run", "lag.py", "--out=r", status=2)


def test_replay_exits_with_1_on_a_difference(command, tmp_path):
    command("run", "lag.py", "--out=r")
    manifest = tmp_path / "r" / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"A": -2.0', '"A": -2.1'))
    assert "plant.y is off" in command("replay", "r", status=1)


def test_a_saved_model_is_used_or_refused(command):
    assert command("compile", "lag.py", "--out=m.npz", "--json")["dt"] == 0.1
    assert not command("run", "lag.py", "--model=m.npz", "--json")["violated"]
    assert "no longer matches" in command(
        "run", "lag.py", "--model=m.npz", "--set=rate=3", status=2
    )


def test_verify_exits_with_1_on_a_counterexample(command):
    assert command("verify", "lag.py", "--json")["ok"]
    assert "Counterexample: constraint 'level'" in command(
        "verify", "lag.py", "--loosen=0.02", status=1
    )


def test_the_worst_run_of_a_sweep_can_be_repeated_from_what_is_printed(command):
    words = [
        "sweep",
        "aircraft",
        *QUICK,
        "--corners",
        "--grid=plant.alpha=0.1:0.2:2",
        "--t-end=0.5",
    ]
    repeat = command(*words, "--out=s").split("Worst for elevator: ")[1].splitlines()[0]
    worst = command(*words, "--out=s", "--json", "--strict", status=1)["worst"]["elevator"]
    again = command(*shlex.split(repeat)[1:], "--json")["constraints"]["elevator"]
    assert again["margin"] == pytest.approx(worst["elevator margin"], abs=1.0)
    table = command("sweep", "lag.py", "--v0", "--grid=plant.x=0,2", "--json")["table"]
    assert table["gov.v(0)"] == [pytest.approx(0.999, abs=1e-4), "nan"]


def test_compare_runs_each_file_once(command, tmp_path):
    (tmp_path / "lag.py").write_text(OWN + "\nwith open('loads', 'a') as file: file.write('x')")
    command("compare", "lag.py", "--json")
    assert (tmp_path / "loads").read_text() == "x"
    both = command("compare", "lag.py", "./lag.py", "--json")["variants"]
    assert [row["variant"] for row in both] == ["lag", "./lag.py"]
    assert (tmp_path / "loads").read_text() == "xxx"


def test_compare_draw_and_export(command, tmp_path):
    slow, fast = command("compare", "lag.py", "--t-end=3", "--json")["variants"]
    assert (slow["variant"], slow["settling time"], fast["settling time"]) == ("slow", 0.8, 0.5)
    for words in (["draw"], ["draw", "--out=lag.dot"], ["export", "--c=c"]):
        command(*words, "lag.py")
    assert (tmp_path / "lag.svg").read_text().count("level") >= 2
    assert (tmp_path / "lag.dot").read_text().startswith("digraph")
    assert {"governor.c", "governor.h", "main.c"} < {p.name for p in (tmp_path / "c").iterdir()}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run aircaft", "Did you mean 'aircraft'"),
        ("run missing.py", "Cannot read missing.py"),
        ("run aircraft --set l2=1", "no setting 'l2'"),
        ("run aircraft --set decay", "NAME=VALUE"),
        ("run aircraft --set decay=fast", "decay is 'fast'"),
        ("run lag.py --x0 plant.y=1", "no state 'plant.y'"),
        ("run lag.py --x0 plant.x=5", "No admissible v"),
        ("run lag.py --t-end 0", "t_end"),
        ("run lag.py --t-end 1e12", "limits are"),
        ("run lag.py --plot a.gif", ".png, .svg or .pdf"),
        ("run lag.py --plot lag.py/a.png", "Cannot write"),
        ("compile aircraft --set l0=1", "whole range"),
        ("sweep lag.py --grid plant.x=1:2", "FIRST:LAST:COUNT"),
        ("compare aircraft", "no variants()"),
        ("replay nowhere", "Cannot read"),
    ],
)
def test_bad_input_gets_one_clear_line(command, words, message):
    assert message in command(*words.split(), status=2)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = (", "bad.py, line 1: SyntaxError"),
        ("x = 1", "has no build()"),
        ("def build():\n    return 1 / 0", "bad.py, line 2: ZeroDivisionError"),
        ("def build():\n    pass", "Return the rg.Diagram"),
    ],
)
def test_a_faulty_file_is_named_with_its_line(command, tmp_path, source, message):
    (tmp_path / "bad.py").write_text(source)
    assert message in command("compile", "bad.py", status=2)
