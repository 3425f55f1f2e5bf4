import functools
import importlib
import os

# The matrices here are small, and the suite runs in several processes.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def ready():
    """ready(name, enforce=, method=, solver=, **arguments of build): a model, compiled once."""

    @functools.cache
    def compiled(name, enforce=None, method="auto", solver="auto", **arguments):
        diagram = importlib.import_module(f"rgblocks.diagrams.{name}").build(**arguments)
        return diagram.compile(enforce=enforce, method=method, solver=solver)

    return compiled
