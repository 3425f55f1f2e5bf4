"""A model's governor in C, with the interface of the Python one."""

import contextlib
import ctypes
import os
import subprocess

import numpy as np

from rgblocks import errors
from rgblocks.export.c_record import stated_tolerance
from rgblocks.simulation.native.law import Stepper, loaded

STRICT = ["cc", "-std=c99", "-O2", "-Wall", "-Wextra", "-pedantic", "-Werror"]
OK, FALLBACK, INADMISSIBLE, BAD_INPUT, UNFINISHED = range(5)


def address(array):
    return ctypes.c_void_p(array.ctypes.data)


class InC:
    def reset(self, x, r):
        v = self._update("reset", x, r)
        if self.status == INADMISSIBLE:
            raise errors.InadmissibleStateError
        return v

    def step(self, x, r):
        return self._update("step", x, r)

    def _update(self, law, x, r):
        self.status, v = self.update(law, x, r)
        self.fallback = self.status == FALLBACK
        return v


class Exported(InC):
    """What export_c writes, compiled."""

    def __init__(self, model, folder, *flags):
        model.export_c(folder, force=True)
        build = [*STRICT, *flags, "-shared", "-fPIC", "governor.c", "-lm", "-o", "g.so"]
        subprocess.run(build, cwd=folder, check=True)
        self.library, self.memory = ctypes.CDLL(str(folder / "g.so")), np.zeros(200_000)
        prediction = model.governor().design.prediction
        ends = np.cumsum([len(prediction.shift), prediction.width])
        self.plan, self.target, _ = np.split(self.memory, ends)

    def update(self, law, x, r):
        x, r, v = np.append(x, 0.0), np.array(r, float, ndmin=1), np.zeros(len(self.target))
        arrays = map(address, (self.memory, x, r, v))
        return getattr(self.library, f"rg_{law}_vector")(*arrays), v


class Loaded(InC, Stepper):
    """The same C as the native engine loads it, which takes no build for each model."""

    def __init__(self, model):
        super().__init__(loaded(model.governor()), model.governor())


class Shadowed:
    """The C governs. Python takes each step too, from the C's last plan, and `gaps` are theirs."""

    def __init__(self, model, c):
        self.c, self.python, self.gaps, self.commands = c, model.governor(), [], []
        self.tolerance = stated_tolerance(self.python)

    def __getattr__(self, name):
        return getattr(self.c, name)

    def reset(self, x, r):
        self.python = self.python.fresh()
        try:
            expected = self.python.reset(x, r)
        except errors.InadmissibleStateError:
            self.c._update("reset", x, r)
            assert self.c.status == INADMISSIBLE
            raise
        return self._noted(self.c.reset(x, r), expected)

    def step(self, x, r):
        return self._noted(self.c.step(x, r), self.python.step(x, r))

    def _noted(self, v, expected):
        assert self.c.fallback == self.python.fallback
        self.gaps.append(np.abs(v - expected))
        self.commands.append(v)
        self.python.plan = self.c.plan.copy()
        return v

    def worst(self):
        """The largest gap, as a share of the largest |v|."""
        return (np.max(self.gaps, axis=0) / (np.abs(self.commands).max(axis=0) + 1e-300)).max()


@contextlib.contextmanager
def campaign_governor(model):
    """The model's; or with RGBLOCKS_IN_C=1 its C, which must follow it."""
    if not os.environ.get("RGBLOCKS_IN_C"):
        yield model.governor()
        return
    yield (both := Shadowed(model, Loaded(model)))
    print(both.tolerance, both.worst())
    assert both.worst() <= both.tolerance
