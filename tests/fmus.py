"""Running FMUs through FMPy, in either version, and setting them against simulate()."""

import ctypes
import itertools
import shutil

import fmpy
import numpy as np
from fmpy.simulation import apply_start_values


class Fmu:
    """One instance. `messages` are what it has logged."""

    def __init__(self, path, folder=None, **options):
        self.path, self._owns_folder, self.messages = path, folder is None, []
        self.folder = folder or fmpy.extract(path)
        self.description = fmpy.read_model_description(self.folder, validate=False)
        self.old = self.description.fmiVersion == "2.0"
        self.variables = {v.name: v for v in self.description.modelVariables}
        self.outputs = [name for name, v in self.variables.items() if v.causality == "output"]
        self.raw = fmpy.instantiate_fmu(self.folder, self.description, logger=self._log, **options)

    def _log(self, *arguments):
        self.messages.append(arguments[-1].decode())

    def twin(self):
        """Another instance of the same loaded library."""
        return Fmu(self.path, self.folder)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.raw.freeInstance()
        if self._owns_folder:
            shutil.rmtree(self.folder)

    def set(self, values):
        assert not apply_start_values(self.raw, self.description, values)

    def get(self, *names):
        references = [self.variables[name].valueReference for name in names]
        return (self.raw.getReal if self.old else self.raw.getFloat64)(references)

    def initialise(self, **experiment):
        if self.old:
            self.raw.setupExperiment(**experiment)
        self.raw.enterInitializationMode(**({} if self.old else experiment))

    def start(self, values=None, **experiment):
        self.set(values or {})
        self.initialise(**experiment)
        self.raw.exitInitializationMode()
        return self

    def reset(self):
        self.raw.reset()

    def step(self, start, end):
        return self.raw.doStep(start, end - start)

    def rows(self, times):
        yield self.get(*self.outputs)
        for start, end in itertools.pairwise(times):
            self.step(start, end)
            yield self.get(*self.outputs)

    def columns(self, rows):
        return dict(zip(self.outputs, np.array(list(rows)).T, strict=True))

    def through(self, times):
        return self.columns(self.rows(times))

    def save(self):
        raw = self.raw
        state = raw.getFMUState()
        saved = raw.serializeFMUState(state)
        raw.freeFMUState(state)
        return saved

    def restore(self, saved):
        state = self.raw.deserializeFMUState(saved)
        self.raw.setFMUState(state)
        self.raw.freeFMUState(state)

    def status_of(self, function, *arguments):
        """Call a function of the C API, as in "DoStep"."""
        name = f"fmi{2 if self.old else 3}{function}"
        called = ctypes.CDLL(self.raw.dll._name)[name]
        return called(ctypes.c_void_p(self.raw.component), *arguments)


def in_turns(instances, times):
    """Each instance through its own times, a step of each at a time."""
    turns = list(itertools.zip_longest(*map(Fmu.rows, instances, times)))
    return [
        fmu.columns(filter(None, rows))
        for fmu, rows in zip(instances, zip(*turns, strict=True), strict=True)
    ]


def simulated(path, run, start_time=0.0, **options):
    """What fmpy.simulate_fmu() gives at the run's times."""
    result = fmpy.simulate_fmu(
        str(path),
        start_time=start_time,
        stop_time=start_time + run.t[-1],
        output_interval=run.t[1],
        **options,
    )
    return {name: result[name] for name in result.dtype.names[1:]}


def expected(run):
    """The run's signals and constraints, under the FMU's names."""
    found = {f"constraints.{name}": values for name, values in run.constraint_values.items()}
    for name, values in run.signals.items():
        if name == f"{run.governor}.plan":
            continue
        if values.ndim == 1:
            found[name] = values
        else:
            found.update({f"{name}[{i}]": column for i, column in enumerate(values.T)})
    return found


def gap(outputs, run, but=(), rows=slice(None)):
    """The greatest difference in any output, as a share of its size."""
    wanted = expected(run)
    assert {name.replace("'", "") for name in outputs} == wanted.keys()
    gaps = [0.0]
    for name, values in outputs.items():
        if name not in but:
            own = wanted[name.replace("'", "")]
            gaps.append(np.abs(values - own)[rows].max() / max(np.abs(own).max(), 1e-9))
    return np.max(gaps)


def governor_gap(model, path, samples=60):
    """The governor-only FMU against model.governor(), around the model's own matrices."""
    with Fmu(path) as fmu:
        states, references, commands = (
            [name for name in fmu.variables if name.partition("[")[0] == part] for part in "xrv"
        )
        x, r = (np.array(fmu.get(*names)) for names in (states, references))
        governor, pairs = model.governor(), []
        fmu.start()
        for k in range(samples):
            wanted = r + 0.1 * (k >= 5) * (1 + np.abs(r))
            fmu.set(dict(zip(states + references, [*x, *wanted], strict=True)))
            fmu.step(k * model.dt, (k + 1) * model.dt)
            v = governor.step(x, wanted) if k else governor.reset(x, wanted)
            pairs.append((fmu.get(*commands), v))
            x = model.A @ x + model.B @ v + model.offset
    found, wanted = np.array(pairs).swapaxes(0, 1)
    return np.abs(found - wanted).max() / np.abs(wanted).max()
