"""Built libraries, kept for each user by the content of their sources.

An entry is a checksum and the library's bytes. It is written whole by a rename, so workers that
race only repeat each other's work. What is loaded is a private copy of bytes that were checked,
so nothing done to the cache can reach a running process.
"""

from __future__ import annotations

import contextlib
import ctypes
import hashlib
import os
import sys
import tempfile
import threading
from collections.abc import Mapping
from pathlib import Path

from rgblocks.building.toolchain import REMEDY, Compiler, compilers
from rgblocks.errors import NativeEngineError

MAX_ENTRIES = 4000
_CHECKSUM_BYTES = 32

_loaded: dict[tuple[Path | None, str], ctypes.CDLL] = {}
_building = threading.Lock()


def library(files: Mapping[str, str], main: str) -> ctypes.CDLL:
    """The library that `main`, one of the `files`, compiles to."""
    folder, content, failures = cache_folder(), repr((main, sorted(files.items()))), []
    for compiler in compilers():
        key = hashlib.sha256((compiler.identity + content).encode()).hexdigest()
        try:
            with _building:
                if (folder, key) not in _loaded:
                    _loaded[folder, key] = _open(_fetch(folder, key, compiler, files, main), folder)
            return _loaded[folder, key]
        except (NativeEngineError, OSError) as error:
            failures.append(str(error))
    reason = f"could not be built ({failures[0]})" if failures else "needs a C compiler"
    raise NativeEngineError(f"The native engine {reason}. {REMEDY}")


def cache_folder() -> Path | None:
    """None if there is no folder that only this user can write to."""
    try:
        folder = Path(os.environ.get("RGBLOCKS_CACHE") or _user_caches() / "rgblocks").absolute()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    shared = os.name == "posix" and (status.st_uid != os.getuid() or status.st_mode & 0o022)
    return None if shared else folder


def _user_caches() -> Path:
    given = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME", "")
    if os.path.isabs(given):
        return Path(given)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")


def _fetch(
    folder: Path | None, key: str, compiler: Compiler, files: Mapping[str, str], main: str
) -> bytes:
    if folder is None:
        return compiler.build(files, main, None)
    entry = folder / f"{key}.built"
    with contextlib.suppress(OSError):
        stored = entry.read_bytes()
        if stored[:_CHECKSUM_BYTES] == _checksum(key, stored[_CHECKSUM_BYTES:]):
            return stored[_CHECKSUM_BYTES:]
    built = compiler.build(files, main, folder / "zig" if os.access(folder, os.W_OK) else None)
    with contextlib.suppress(OSError):
        with tempfile.TemporaryDirectory(dir=folder) as draft:
            Path(draft, "entry").write_bytes(_checksum(key, built) + built)
            os.replace(Path(draft, "entry"), entry)
        _prune(folder)
    return built


def _checksum(key: str, built: bytes) -> bytes:
    return hashlib.sha256(key.encode() + built).digest()


def _prune(folder: Path) -> None:
    entries = list(folder.glob("*.built"))
    if len(entries) > MAX_ENTRIES:
        for entry in sorted(entries, key=os.path.getmtime)[: len(entries) // 2]:
            entry.unlink(missing_ok=True)


def _open(built: bytes, folder: Path | None) -> ctypes.CDLL:
    def load_from(parent: Path | None) -> ctypes.CDLL:
        with tempfile.TemporaryDirectory(dir=parent, ignore_cleanup_errors=True) as private:
            copy = Path(private, "built.so")
            copy.write_bytes(built)
            return ctypes.CDLL(str(copy))

    try:
        return load_from(None)
    except OSError:
        return load_from(folder)  # the temporary folder may forbid running code
