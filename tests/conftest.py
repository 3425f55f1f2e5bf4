import functools
import importlib
import os
import tempfile

# The matrices here are small, and the suite runs in several processes.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import engines
import pytest
from hypothesis import settings

from rgblocks.api.running import Runner

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Native builds go to a cache of the session's own, which its workers share."""
    if not hasattr(config, "workerinput"):
        cache = tempfile.TemporaryDirectory(prefix="rgblocks-tests-")
        config.add_cleanup(cache.cleanup)
        os.environ["RGBLOCKS_CACHE"] = cache.name


@pytest.fixture
def in_both_engines(monkeypatch):
    """Every simulate() runs in both engines, which must agree. It gives the native result."""
    monkeypatch.setattr(Runner, "run", engines.in_both(Runner.run))


@pytest.fixture(scope="session")
def ready():
    """ready(name, enforce=, method=, solver=, **arguments of build): a model, compiled once."""

    @functools.cache
    def compiled(name, enforce=None, method="auto", solver="auto", **arguments):
        diagram = importlib.import_module(f"rgblocks.diagrams.{name}").build(**arguments)
        return diagram.compile(enforce=enforce, method=method, solver=solver)

    return compiled
