"""What keeps the suite quick: proofs made once, quick builds of models, and calmer memory."""

import ctypes
import gc
import os
import pickle
import platform
import tempfile
import time
from pathlib import Path

import cloudpickle
import pytest

from rgblocks.api.fingerprint import fingerprint
from rgblocks.modeling.uncertain import UNNAMED

# For a set's picture that no test looks at.
SKETCH_EFFORT = 0.03
_SECONDS_WORTH_KEEPING = 0.1
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def remembering(certify, folder):
    """certify(), with its results kept in `folder` for all workers. Each caller gets a copy.

    The key is all that certify() reads: the diagram's content and the options.
    """

    def remembered(task):
        key = fingerprint((task.diagram, task.options))
        unnamed = any(p.name.startswith(UNNAMED) for p in task.system.parameters.values())
        # A copy would not share the state of a test's own code, nor its parameters' serial numbers.
        if key.has_user_code or not key.complete or unnamed:
            return certify(task)
        entry = Path(folder, f"{key.digest}.proof")
        if entry.exists():
            return pickle.loads(entry.read_bytes())
        started, certificate = time.process_time(), certify(task)
        if time.process_time() - started > _SECONDS_WORTH_KEEPING:
            with tempfile.NamedTemporaryFile(dir=folder, delete=False) as draft:
                cloudpickle.dump(certificate, draft)
            os.replace(draft.name, entry)
        return certificate

    return remembered


def unoptimised(library):
    """library(), without the optimiser for a model's own C. The runtime and the laws keep it."""

    def built(files, main):
        if main == "model.c":
            files = {**files, main: f'#pragma GCC optimize("O0")\n{files[main]}'}
        return library(files, main)

    return built


def calm_memory():
    """Spare the collector what is imported, and the kernel a fresh page for each large array."""
    gc.freeze()
    gc.set_threshold(20_000)
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 512 << 20)


def thorough(values, *slow):
    """Values for a test's parameter, of which the `slow` ones run only under `make test-all`."""
    assert set(slow) <= set(values)
    return [pytest.param(v, marks=pytest.mark.thorough) if v in slow else v for v in values]
