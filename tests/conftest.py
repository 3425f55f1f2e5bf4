import functools
import importlib
import os
import tempfile

# The matrices here are small, and the suite runs in several processes.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import engines
import pytest
import savings
from hypothesis import settings

from rgblocks.api.running import Runner
from rgblocks.building import cache
from rgblocks.compiler import compiled, methods
from rgblocks.plotting import slices
from rgblocks.simulation.native import engine

USUAL_EFFORT = slices._effort

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Native builds and proofs go to a cache of the session's own, which its workers share."""
    if not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory(prefix="rgblocks-tests-")
        config.add_cleanup(folder.cleanup)
        os.environ["RGBLOCKS_CACHE"] = folder.name
    compiled.certify = savings.remembering(methods.certify, os.environ["RGBLOCKS_CACHE"])
    engine.library = savings.unoptimised(cache.library)
    slices._effort = lambda certificate: savings.SKETCH_EFFORT


def pytest_collection_finish():
    savings.calm_memory()


@pytest.fixture
def fresh_proofs(monkeypatch):
    """For a test that patches or watches the compiler: no earlier proof is used, and none kept."""
    monkeypatch.setattr(compiled, "certify", methods.certify)


@pytest.fixture
def optimised_models(monkeypatch):
    """Models are built exactly as they are for users."""
    monkeypatch.setattr(engine, "library", cache.library)


@pytest.fixture
def full_pictures(monkeypatch):
    """A set's picture is searched as hard as it is for users."""
    monkeypatch.setattr(slices, "_effort", USUAL_EFFORT)


@pytest.fixture
def in_both_engines(monkeypatch):
    """Every simulate() runs in both engines, which must agree. It gives the native result."""
    monkeypatch.setattr(Runner, "run", engines.in_both(Runner.run))


@pytest.fixture(scope="session")
def ready():
    """ready(name, enforce=, method=, solver=, **arguments of build): a model, compiled once."""

    @functools.cache
    def model(name, enforce=None, method="auto", solver="auto", **arguments):
        diagram = importlib.import_module(f"rgblocks.diagrams.{name}").build(**arguments)
        return diagram.compile(enforce=enforce, method=method, solver=solver)

    return model
