"""Sending a sweep's job to other processes, with the user's own files that it imports."""

from __future__ import annotations

import contextlib
import functools
import secrets
import sys
import sysconfig
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import cloudpickle

from rgblocks.api import siblings
from rgblocks.errors import RgblocksError
from rgblocks.simulation.sweep import Chunk, Job

# The jobs that this process has sent, for workers that turn out to be its own threads.
_SENT: dict[str, Job] = {}


@dataclass(frozen=True, eq=False)
class Parcel:
    """A pickled job, and the sources of each package of siblings that it names."""

    token: str
    job: bytes
    sources: dict[str, dict[str, bytes]]

    def __hash__(self) -> int:
        return hash(self.token)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Parcel) and other.token == self.token


@contextlib.contextmanager
def packed(job: Job, may_be_remote: bool) -> Iterator[Parcel]:
    """Workers that `may_be_remote` lack this process's path, and perhaps its files."""
    content = None
    if may_be_remote:
        # If a module of the user's cannot be pickled, the workers may still have their own copy.
        with contextlib.suppress(Exception), _by_value(_modules_of_the_script()):
            content = cloudpickle.dumps(job)
    try:
        content = content or cloudpickle.dumps(job)
    except Exception as error:
        raise RgblocksError(
            f"The diagram cannot be sent to other processes ({error}). Use workers=1."
        ) from None
    token = secrets.token_hex(16)
    _SENT[token] = job
    try:
        yield Parcel(token, content, siblings.sources_named_in(content) if may_be_remote else {})
    finally:
        del _SENT[token]


def work(parcel: Parcel, index: int) -> Chunk:
    return (_SENT.get(parcel.token) or _unpacked(parcel)).run_chunk(index)


@functools.lru_cache(maxsize=1)
def _unpacked(parcel: Parcel) -> Job:
    try:
        for package, sources in parcel.sources.items():
            siblings.provide(package, sources)
        job: Job = cloudpickle.loads(parcel.job)
    except MemoryError:
        raise
    except Exception as error:
        raise RgblocksError(
            f"A worker cannot load the diagram ({type(error).__name__}: {error}). Give the workers"
            " the same rgblocks, packages and data files, or run the sweep on this machine."
        ) from None
    return job


def _modules_of_the_script() -> list[ModuleType]:
    """Those that were imported from the script's folder or the working folder."""
    script = getattr(sys.modules.get("__main__"), "__file__", None) or ""
    folders = {Path.cwd(), Path(sys.path[0]).resolve(), Path(script).resolve().parent}
    folders -= {Path(path).resolve() for path in sysconfig.get_paths().values()}
    found = []
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if "." in name or name.startswith(("rgblocks", "_rgblocks", "__m")) or not file:
            continue
        path = Path(file)
        home = path.parent.parent if path.stem == "__init__" else path.parent
        if path.suffix == ".py" and module.__name__ == name and home.resolve() in folders:
            found.append(module)
    return found


@contextlib.contextmanager
def _by_value(modules: list[ModuleType]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for module in modules:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield
