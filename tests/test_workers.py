"""A sweep's workers end with it, and are sent the files that they lack.

Set RGBLOCKS_EVERY_SIGNAL=1 to signal workers that are busy too, and not only those that start.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import Executor, Future

import psutil
import pytest
from distributed import Client, LocalCluster

import rgblocks as rg
from rgblocks import blocks, errors
from rgblocks.api.user_files import load_file

EVERY = bool(os.environ.get("RGBLOCKS_EVERY_SIGNAL"))
ENDLESS = """
import os, pathlib, time
import rgblocks as rg

PARENT = os.getpid()

class Wait(rg.Block):
    dt: float = 0.1
    outputs = ("y",)

    def output(self, t, x, u):
        y = float(t)
        if os.getpid() != PARENT:
            pathlib.Path(f"busy-{os.getpid()}").touch()
            time.sleep(60)
        return {"y": y}

def build():
    d = rg.Diagram()
    d.add("wait", Wait())
    return d
"""


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def is_worker(process):
    with contextlib.suppress(psutil.Error):
        return "popen_loky" in " ".join(process.cmdline())
    return False


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("when", ["starting", *(["busy"] if EVERY else [])])
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGTERM", 143), ("SIGKILL", -9)])
def test_a_signal_ends_every_worker_without_a_traceback(tmp_path, name, when, status):
    (tmp_path / "endless.py").write_text(ENDLESS)
    words = ["sweep", "endless.py", "--seeds=900", "--workers=2", "--engine=python", "--json"]
    command = psutil.Popen(
        [sys.executable, "-m", "rgblocks", *words],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell ignores Ctrl-C on behalf of what it runs in the background.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    try:
        until(lambda: sum(map(is_worker, command.children())) == 2)
        until(lambda: when == "starting" or list(tmp_path.glob("busy-*")))
        children = command.children()
        # Ctrl-C reaches the whole group.
        (os.killpg if name == "SIGINT" else os.kill)(command.pid, getattr(signal, name))
        printed = command.communicate(timeout=30)[1]
        until(lambda: not any(map(is_alive, children)))
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(command.pid, signal.SIGKILL)
    assert command.returncode == status
    assert name == "SIGKILL" or printed == {130: "rgblocks: interrupted\n", 143: ""}[status]


DIAGRAM = """
import rgblocks as rg
from {0} import Scale

def build():
    d = rg.Diagram()
    d.constrain("y", d.add("scale", Scale()), upper=100.0)
    return d
"""
SIBLING = """
import rgblocks as rg

class Scale(rg.Block):
    dt: float = 0.1
    outputs = ("y",)

    def output(self, t, x, u):
        {}
        return {{"y": 0 * float(t) + GAIN}}
"""


def test_a_dask_worker_is_sent_the_sibling_files(tmp_path, monkeypatch):
    folder = tmp_path / "own"
    (folder / "late").mkdir(parents=True)
    (folder / "d.py").write_text(DIAGRAM.format("parts"))
    (folder / "parts.py").write_text(SIBLING.format("from late.gain import GAIN"))
    (folder / "late/gain.py").write_text("GAIN = 3.0\n")
    (folder / "scripted_parts.py").write_text(SIBLING.format("GAIN = 5.0"))
    options = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):

        def largest(diagram):
            executor = client.get_executor(pure=False)
            return set(diagram.compile().sweep(0.1, seeds=20, executor=executor).table["y max"])

        assert largest(load_file(folder / "d.py").build()) == {3}
        # A worker on another machine has no such folder, or one of another age.
        loaded = load_file(folder / "d.py").build()
        (folder / "parts.py").unlink()
        assert largest(loaded) == {3}
        monkeypatch.syspath_prepend(folder)
        exec(DIAGRAM.format("scripted_parts"), script := {})
        assert largest(script["build"]()) == {5}
    del sys.modules["scripted_parts"]


def test_a_failure_of_the_executor_is_a_message():
    class Refusing(Executor):
        def submit(self, function, *arguments):
            future = Future()
            future.set_exception(pickle.UnpicklingError("no such class"))
            return future

    d = rg.Diagram()
    d.add("r", blocks.Constant(1.0))
    with pytest.raises(errors.SimulationError, match="worker.*no such class.*workers=1"):
        d.compile().sweep(0.1, executor=Refusing())
