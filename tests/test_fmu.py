"""FMUs, run by FMPy and set against simulate(). benchmarks/check_fmus.py runs all ready ones."""

import ctypes
import functools
import importlib.util
import math
import re
import subprocess
import zipfile
import zlib
from pathlib import Path

import fmpy
import fmus
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from fmus import Fmu, gap, simulated

import rgblocks as rg
from rgblocks import blocks
from rgblocks.building import toolchain
from rgblocks.cli import main
from rgblocks.errors import (
    DiagramError,
    FileError,
    InputError,
    NativeEngineError,
    RgblocksError,
    SizeLimitError,
)
from rgblocks.export.fmu import binary, recordings

UNSET, WARNING, ERROR = 1e-300, 1, 3
HEADERS = Path(fmpy.__file__).with_name("c-code")
both_versions = pytest.mark.parametrize("fmi", ["3.0", "2.0"])


def loop():
    d = rg.Diagram("loop")
    gain = rg.Uncertain(2.0, rel=0.05, name="gain")
    v = d.add("r", blocks.Step(0.3, after=2.0)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.1))
    plant = d.add("plant", blocks.StateSpace(-2.0, [[gain, 1.0]], 1.0))
    v >> plant.u[0]
    d.add("w", blocks.Disturbance(-0.05, 0.05)) >> plant.u[1]
    d.constrain("level", plant, -1, 1, unit="mm")
    plant >> d.add("end", blocks.Stop(lower=-0.98, reason='100% "empty" ??/'))
    return d


def assortment():
    """No governor. `rate` makes it stiff or unstable."""
    d = rg.Diagram("odd <&> \x01")
    rate, start = rg.Uncertain(3.0, rel=0.1, name="rate"), rg.Uncertain(0.5, rel=0.1, name="time")
    table = d.add("left wheel", blocks.Recorded([0.0, 0.33, 1.0], [0.0, 1.0, -1.0]))
    lag = table >> d.add("lag", blocks.StateSpace(-rate, rate, 1.0, x0=[2 * start]))
    late = lag >> d.add("delay", blocks.TransportDelay(0.13, initial=start))
    late >> d.add("relay", blocks.Relay(0.3, -0.3)) >> d.add("sum", blocks.Integrator())
    lag >> d.add("unit", blocks.UnitDelay(0.1, x0=start, offset=0.03))
    speed, grip = d.add("speed", blocks.Integrator()), d.add("grip", blocks.CoulombFriction(1.0))
    d.add("push", blocks.Ramp(2.0)) - (speed >> grip) >> speed
    error = d.add("error", blocks.Sum("+-"))
    table >> error.u1
    error >> d.add("back", blocks.Function(np.exp)) >> error.u2
    d.add("stairs", blocks.Recorded([-1.0, 0.3, 0.555], [[1, 2], [3, 4], [5, 7]], hold=True))
    d.add("noise", blocks.Noise([1.0] * 6, 0.01, seed=2**40 + 5))
    d.add("corner", blocks.PolytopeDisturbance([[0, 0], [1, 0], [0, 2], [3, 3]], dt=0.01))
    d.constrain("100% <ok>", lag, upper=5.0, unit="furlong")
    return d


class Curve(rg.Block):
    outputs, breakpoints = {"y": 1}, (0.0, 1.0)

    def output(self, t, x, u):
        return {"y": min(float(t), 1.0) ** 2}


@pytest.fixture(scope="module")
def model():
    return functools.cache(lambda build: build().compile())


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """exported(model, fmi, governor_only): its FMU, built once, quickly, and without a warning."""

    @functools.cache
    def export(model, fmi="3.0", governor_only=False):
        path = tmp_path_factory.mktemp("fmu") / f"my model {export.cache_info().misses}.fmu"
        strict = ("-O0", "-pedantic", "-Wall", "-Wextra", "-Werror")
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(toolchain, "_FLAGS", (*toolchain._FLAGS, *strict))
            return model.export_fmu(path, fmi=fmi, governor_only=governor_only)

    return export


@pytest.fixture
def fmu(model, exported, fmi):
    with Fmu(exported(model(loop), fmi)) as instance:
        yield instance


def run_of(model, *arguments, **settings):
    return model.simulate(*arguments, **settings, engine="python")


def signal(name, *points):
    return np.array(list(points), dtype=[("time", float), (name, float)])


def refusal(fmu, call, *arguments, **options):
    with pytest.raises(FMICallException) as caught:
        call(*arguments, **options)
    assert caught.value.status == ERROR
    return fmu.messages[-1]


def test_a_ready_diagram_with_two_references(ready, exported):
    vehicle = ready("vehicle")
    path, run = exported(vehicle, "2.0"), vehicle.simulate(3.0, dt=0.073, engine="python")
    assert validate_fmu(str(path)) == []
    assert gap(simulated(path, run), run) < 1e-6
    run = run_of(vehicle, 1.0, reference=[4.0, -2.0])
    assert gap(simulated(path, run, start_values={"r[1]": -2.0}), run, but=["r.y[1]"]) < 1e-6


@both_versions
def test_the_description(fmu):
    assert validate_fmu(str(fmu.path)) == []
    gain, level = fmu.variables["gain"], fmu.variables["constraints.level"]
    assert (gain.causality, gain.start, gain.min, gain.max) == ("parameter", "2.0", "1.9", "2.1")
    (unit,) = (unit.baseUnit for unit in fmu.description.unitDefinitions if unit.name == level.unit)
    assert (level.unit, unit.m, unit.factor) == ("mm", 1, 1e-3)
    direct = {u.variable.name: [v.name for v in u.dependencies] for u in fmu.description.outputs}
    assert (direct["gov.v"], direct["w.y"], direct["plant.y"]) == (["r"], ["disturbances.w"], [])
    with zipfile.ZipFile(fmu.path) as archive:
        assert not any(Path(name).name.startswith("fmi") for name in archive.namelist())
        assert b"Guaranteed" in archive.read("documentation/index.html")


@both_versions
def test_the_binary_exports_the_standards_functions_and_no_more(fmu, fmi):
    header = (HEADERS / f"fmi{fmi[0]}Functions.h").read_text()
    if fmi == "2.0":
        header = re.sub(r"(?s)FMI2 for Model Exchange.*?FMI2 for Co-Simulation", "", header)
    listing = subprocess.check_output(["nm", "-D", "--defined-only", fmu.raw.dll._name], text=True)
    assert set(listing.split()[2::3]) == set(re.findall(r"FullName\((fmi\w+)\)", header))


@both_versions
@pytest.mark.parametrize("step", [None, 0.037, 0.73])
def test_any_step_agrees_with_simulate(model, exported, fmi, step):
    run = run_of(model(loop), 3.0, dt=step)
    assert gap(simulated(exported(model(loop), fmi), run), run) < 1e-8


@both_versions
def test_two_instances_and_a_reset(model, fmu):
    plain = run_of(model(loop), 2.0)
    varied = run_of(model(loop), 2.0, {"plant.x": -0.5}, {"gain": 2.1}, seed=7, dt=0.07)
    with fmu.twin() as other:
        other.start({"gain": 2.1, "x0.plant.x": -0.5, "settings.seed": 7})
        together = fmus.in_turns([fmu.start(), other], [plain.t, varied.t])
        assert max(map(gap, together, (plain, varied))) < 1e-8
        other.reset()
        assert gap(other.start().through(plain.t), plain) < 1e-8


@both_versions
def test_a_late_start_and_a_host_that_adds_up_its_steps(model, fmu):
    run, times = run_of(model(loop), 3.0), np.cumsum([-1000.0] + [0.1] * 30)
    assert gap(fmu.start(startTime=-1000.0, tolerance=1e-2).through(times), run) < 1e-8
    assert fmu.get("time") == [pytest.approx(-997.0)]


@both_versions
@pytest.mark.parametrize("r", [0.0, -0.4])
def test_the_host_sets_r(model, exported, fmi, r):
    run = run_of(model(loop), 2.0, reference=r)
    found = simulated(exported(model(loop), fmi), run, start_values={"r": r})
    assert gap(found, run, but=["r.y"]) < 1e-8


@both_versions
def test_an_input_acts_on_the_sample_at_which_it_is_set(model, exported, fmi):
    run = run_of(model(loop), 2.0, reference=blocks.Step(0.7, after=-3.0))
    r = signal("r", (0, 0), (0.7, 0), (0.7, -3), (2, -3))
    found = simulated(exported(model(loop), fmi), run, input=r)
    assert gap(found, run, but=["r.y", "gov.v", "gov.target"]) < 1e-8
    assert gap(found, run, but=["r.y"], rows=np.arange(21) != 7) < 1e-8


@both_versions
def test_inputs_can_be_left_to_the_diagram(model, fmu):
    run = run_of(model(loop), 1.0)
    fmu.start({"r": 0.7, "disturbances.w": 0.01})
    assert fmu.get("gov.target", "w.y") == [0.7, 0.01]
    fmu.set({name: v.start for name, v in fmu.variables.items() if v.causality == "input"})
    assert gap(fmu.through(run.t), run) < 1e-8
    fmu.reset()
    assert gap(fmu.start({"r": 0.0, "settings.ignore_inputs": True}).through(run.t), run) < 1e-8


@pytest.mark.parametrize(
    ("how", "values"), [("none", {"settings.random": False}), (0.04, {"disturbances.w": 0.04})]
)
def test_disturbances_that_are_not_random(model, exported, how, values):
    run = run_of(model(loop), 1.0, disturbances={"w": how})
    assert gap(simulated(exported(model(loop), "3.0"), run, start_values=values), run) < 1e-8


@both_versions
def test_what_voids_the_guarantee_is_refused_or_warned_of(model, fmu):
    assert "gain is 3, outside the range [1.9, 2.1]" in refusal(fmu, fmu.start, {"gain": 3.0})
    fmu.reset()
    assert "inadmissible" in refusal(fmu, fmu.start, {"x0.plant.x": 1.5})
    fmu.reset()
    fmu.set({"gain": 3.0, "settings.allow_unproved": True})
    fmu.initialise()
    fmu.messages.clear()
    assert (fmu.status_of("ExitInitializationMode"), fmu.messages) == (WARNING, [])
    fmu.raw.setDebugLogging(True, ["logStatusWarning"])
    fmu.set({"disturbances.w": 5.0})
    fmu.through([0, 0.1, 0.2])
    assert fmu.messages == [
        "disturbances.w is 5 at 0 s, outside [-0.05, 0.05]. The limits are not guaranteed."
    ]


@both_versions
def test_a_stop_ends_the_run_at_its_instant(model, exported, fmi):
    path, r = exported(model(loop), fmi), {"r": -2.0, "gain": 2.1, "disturbances.w": -0.05}
    run = run_of(model(loop), 9.0, {}, {"gain": 2.1}, reference=-2.0, disturbances={"w": -0.05})
    messages = []
    found = fmpy.simulate_fmu(
        str(path),
        start_values=r,
        early_return_allowed=fmi == "3.0",
        debug_logging=True,
        logger=lambda *arguments: messages.append(arguments[-1].decode()),
    )
    assert run.stopped
    assert found["time"] == pytest.approx(run.t, abs=1e-7)
    assert (found["plant.y"][-1], found["end.y"][-1]) == (pytest.approx(-0.98), 1)
    assert 'by block end: 100% "empty" ??/.' in messages[-1]


@both_versions
def test_outputs_follow_what_is_set_during_initialisation(fmu):
    fmu.initialise()
    for start in (0.25, 7.0, -0.5):  # an inadmissible one on the way is no error
        fmu.set({"x0.plant.x": start})
        assert fmu.get("plant.y") == [start] or start == 7.0
    assert fmu.status_of("ExitInitializationMode") == 0


@both_versions
def test_illegal_calls(fmu):
    def started():
        fmu.start(stopTime=1.0)

    def terminated():
        fmu.start().raw.terminate()

    real, count = (fmu.raw.getReal if fmu.old else fmu.raw.getFloat64), len(fmu.variables)
    for before, call, message in [
        (list, lambda: fmu.step(0, 0.1), "DoStep is not allowed in the state Instantiated"),
        (list, lambda: fmu.get("gov.v"), "no value before initialisation"),
        (list, lambda: fmu.set({"settings.seed": -1}), "Give 0 or more"),
        (list, lambda: fmu.initialise(startTime=2.0, stopTime=1.0), "no earlier stop"),
        (list, lambda: fmu.raw.setDebugLogging(True, ["all"]), "no log category 'all'"),
        (fmu.initialise, fmu.raw.terminate, "not allowed in the state Initialization Mode"),
        (started, fmu.initialise, "not allowed in the state Step Mode"),
        (started, lambda: fmu.set({"gain": 2.0}), "gain is fixed"),
        (started, lambda: fmu.set({"gov.v": 0.0}), "gov.v cannot be set"),
        (started, lambda: fmu.set({"r": math.nan}), "r is nan"),
        (started, lambda: real([count]), f"value reference {count}"),
        (started, lambda: real([count - 1]), "no variable of that type"),
        (started, lambda: fmu.raw.getString([0]), "no variable of that type"),
        (started, lambda: fmu.step(0, 0), "above 0"),
        (started, lambda: fmu.step(0.5, 0.6), "the FMU is at 0 s"),
        (started, lambda: fmu.step(0, 1.1), "past the stop time"),
        (started, lambda: fmu.raw.getDirectionalDerivative([1], [1], [1.0]), "not supported"),
        (terminated, lambda: fmu.set({"r": 1.0}), "state Terminated"),
    ]:
        before()
        assert message in refusal(fmu, call)
        assert "state Terminated" in refusal(fmu, fmu.step, 0, 0.1)
        fmu.reset()
    fmu.description.guid = "{another}"
    with pytest.raises(Exception, match="Failed to instantiate"):
        fmpy.instantiate_fmu(fmu.folder, fmu.description)


@both_versions
def test_a_saved_state_goes_on_in_another_copy_of_the_library(model, fmu):
    times = np.arange(21) / 10
    fmu.start({"gain": 1.9, "r": 0.3}).through(times[:8])
    saved, first = fmu.save(), fmu.through(times[7:])
    with Fmu(fmu.path) as other:
        damaged = bytearray(saved)
        damaged[-9] ^= 1
        for wrong in (bytes(damaged), saved[:-1], b"x"):
            assert "damaged" in refusal(other, other.restore, wrong)
        for instance in (fmu, other):
            instance.restore(saved)
            np.testing.assert_equal(instance.through(times[7:]), first)


def test_noise_delays_tables_and_odd_names(model, exported):
    path, settings = exported(model(assortment)), {"parameters": {"time": 0.7}, "seed": 2**31 - 1}
    assert validate_fmu(str(path)) == []
    values = {"time_": 0.7, "settings.seed": 2**31 - 1}
    run = run_of(model(assortment), 2.0, dt=0.01, **settings)
    with Fmu(path) as fmu:
        assert {"'left wheel'.y", "constraints.'100% <ok>'"} < {*fmu.outputs}
        first = fmu.start(values).through(run.t[:101])
        saved = fmu.save()
    with Fmu(path) as fmu:
        fmu.restore(saved)
        rest = fmu.through(run.t[100:])
    assert gap({name: np.append(first[name], rest[name][1:]) for name in first}, run) < 1e-7


def test_random_values_are_numpys_even_in_the_tails(model, exported):
    """A single draw that differed would shift all that follow it."""
    system = model(assortment)._compiled.system
    with Fmu(exported(model(assortment))) as fmu:
        fmu.start({"settings.seed": 11}).step(0, 100)
        for noise in system.noises:
            generator = np.random.default_rng(
                [11, zlib.crc32(noise.name.encode()), noise.bounds.seed]
            )
            last = noise.bounds.draw(generator, 10_001)[-1]
            found = fmu.get(*(f"{noise.name}.y[{i}]" for i in range(len(last))))
            assert found == pytest.approx(last, rel=1e-10)


def test_a_stiff_plant_follows_its_closed_form(model, exported):
    rate, times = 1e9, np.arange(11) / 10
    with Fmu(exported(model(assortment))) as fmu:
        found = fmu.start({"rate": rate}).through(times)
    slope = np.where(times < 0.33, 1 / 0.33, -2 / 0.67)
    exact = found["'left wheel'.y"] - slope / rate
    assert found["lag.y"][1:] == pytest.approx(exact[1:], abs=1e-10)
    assert found["speed.y"] == pytest.approx(np.maximum(times - 0.5, 0) ** 2, abs=1e-8)
    assert found["delay.y"][-1] == pytest.approx(1 - 2 * (0.87 - 0.33) / 0.67, abs=1e-7)


def test_a_run_that_diverges_names_the_signal(model, exported):
    with Fmu(exported(model(assortment))) as fmu:
        message = refusal(fmu, fmu.start({"rate": -500.0}).step, 0, 1)
    assert re.search(r"diverged at 0\.4\d s: lag\.x is", message)


def test_the_governor_alone(model, exported):
    path = exported(model(loop), "3.0", True)
    assert validate_fmu(str(path)) == []
    assert fmus.governor_gap(model(loop), path) < 1e-9
    with Fmu(path, debug_logging=True) as fmu:
        assert "inadmissible" in refusal(fmu, fmu.start, {"x[0]": 3.0})
        fmu.reset()
        fmu.start({"r": 0.5}).through([0, 0.05, 0.1])
        fmu.set({"x[0]": math.nan})
        assert fmu.get("v", "fallback") == [0.5, 1]
        fmu.set({"x[0]": 0.1})
        assert fmu.get("fallback") == [0]
        fmu.step(0.1, 0.25)
        assert "sample at 0.2 s falls inside a step" in fmu.messages[-1]


def test_the_governor_alone_keeps_time_with_a_host_whose_rounding_adds_up(model, exported):
    with Fmu(exported(model(loop), "3.0", True), debug_logging=True) as fmu:
        t = 0.0
        fmu.start()
        for _ in range(1500):  # it drifts as far as t += 0.1 would in days
            fmu.step(t, t := (t + 0.1) * (1 + 5e-13))
        assert fmu.messages == []


def test_in_event_mode_the_governor_alone_has_no_delay(model, exported):
    run = run_of(model(loop), 2.0, reference=2.0)
    found = fmpy.simulate_fmu(
        str(exported(model(loop), "3.0", True)),
        stop_time=2.0,
        input=signal("x[0]", *zip(run.t, run["plant.x"], strict=True)),
        start_values={"r": 2.0},
        use_event_mode=True,
    )
    assert found["v"][::2] == pytest.approx(run["gov.v"], abs=1e-9)


def test_two_source_fmus_link_into_one_program(model, exported, tmp_path):
    objects, names = [], []
    for path in (exported(model(loop), "3.0"), exported(model(loop), "3.0", True)):
        folder = Path(fmpy.extract(path, tmp_path / path.stem))
        description = fmpy.read_model_description(folder, validate=False)
        names.append(f"{description.coSimulation.modelIdentifier}_fmi3GetVersion")
        units = description.buildConfigurations[0].sourceFileSets[0].sourceFiles
        objects += [folder / "sources" / unit for unit in units]
    both = tmp_path / "both.so"
    linking = ["-shared", "-fPIC", "-Wl,--no-undefined", "-lm", "-o", both]
    subprocess.run(["cc", f"-I{HEADERS}", *objects, *linking], check=True)
    for name in names:
        version = ctypes.CDLL(both)[name]
        version.restype = ctypes.c_char_p
        assert version() == b"3.0"


def test_refusals(model, tmp_path, monkeypatch):
    path, d = tmp_path / "a.fmu", rg.Diagram("opaque")
    d.add("t", blocks.Ramp()) >> d.add("mystery", blocks.Function(lambda u: float(hash(float(u)))))
    with pytest.raises(DiagramError, match="Block 'mystery': output.. is not traced"):
        d.compile().export_fmu(path)
    other = rg.Diagram("no recording")
    other.add("curve", Curve())
    with pytest.raises(DiagramError, match="Block 'curve'"):
        other.compile().export_fmu(path)
    monkeypatch.setattr(recordings, "MAX_RECORDED_VALUES", 5)
    with pytest.raises(SizeLimitError, match="Block 'stairs' holds 6 values"):
        model(assortment).export_fmu(path)
    with pytest.raises(DiagramError, match="no governor"):
        d.compile().export_fmu(path, governor_only=True)
    with pytest.raises(InputError, match="'3.0' or '2.0'"):
        model(loop).export_fmu(path, fmi="1.0")
    with pytest.raises(InputError, match="must end in .fmu"):
        model(loop).export_fmu(tmp_path / "a.zip")
    monkeypatch.setattr(binary, "compilers", list)
    with pytest.raises(NativeEngineError, match=r"needs a C compiler.*rgblocks\[native\]"):
        model(loop).export_fmu(path)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(RgblocksError, match=r"rgblocks\[fmi\]"):
        model(loop).export_fmu(path)
    assert not any(tmp_path.iterdir())
    path.write_text("mine")
    with pytest.raises(FileError, match="exists already"):
        model(loop).export_fmu(path)


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(toolchain, "_FLAGS", (*toolchain._FLAGS, "-O0"))
    for words, remedy in (([], "--c DIR, --fmu FILE"), (["--c=c", "--fmi=2.0"], "Add --fmu")):
        assert main(["export", "multirate", *words]) == 2
        assert remedy in capsys.readouterr().err
    assert (
        main(["export", "multirate", "--c=c", "--fmu=g.fmu", "--fmi=2.0", "--governor-only"]) == 0
    )
    assert capsys.readouterr().out == f"{Path('c/sizes.txt').read_text()}Wrote c\nWrote g.fmu\n"
    assert validate_fmu("g.fmu") == []
    assert fmpy.simulate_fmu("g.fmu", stop_time=3, start_values={"r": 0.01})["v"][-1] == 0.01
    with Fmu("g.fmu", debug_logging=True) as fmu:
        fmu.start().step(0, 0.02)
        fmu.set({"x[0]": 100.0})
        fmu.step(0.02, 0.04)
        assert fmu.get("fallback") == [1]
        assert "outside the admissible set at 0.02 s" in fmu.messages[-1]
