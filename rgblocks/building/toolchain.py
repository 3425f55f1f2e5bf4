"""Finding a C compiler, and building one library with it."""

from __future__ import annotations

import functools
import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rgblocks.errors import NativeEngineError

# Without contraction, results do not depend on the compiler or on the processor's extensions.
_FLAGS = ("-std=c99", "-O2", "-ffp-contract=off", "-fno-math-errno", "-fPIC", "-shared")
REMEDY = (
    'Install a C compiler or the extra: pip install "rgblocks[native]". Or use engine="python".'
)


@dataclass(frozen=True)
class Compiler:
    """`command` includes the flags. `identity` changes whenever its output could."""

    command: tuple[str, ...]
    identity: str

    def build(self, files: Mapping[str, str], main: str, scratch: Path | None) -> bytes:
        """A shared library from `main`, one of the `files`. zig keeps a cache in `scratch`."""
        with tempfile.TemporaryDirectory(prefix="rgblocks-") as folder:
            for name, text in files.items():
                Path(folder, name).write_text(text, encoding="utf-8")
            own = {"ZIG_GLOBAL_CACHE_DIR": str(scratch or folder), "ZIG_LOCAL_CACHE_DIR": folder}
            done = subprocess.run(
                [*self.command, main, "-o", "built.so", "-lm"],
                cwd=folder,
                env={**os.environ, **own},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
            )
            if done.returncode:
                reason = done.stderr.strip()[:500] or f"exit status {done.returncode}"
                raise NativeEngineError(f"{self.command[0]} failed: {reason}")
            return Path(folder, "built.so").read_bytes()


def compilers() -> Iterator[Compiler]:
    """Those at hand, best first: $CC, the system's, then the ziglang wheel's."""
    named = shlex.split(os.environ.get("CC", ""), posix=os.name == "posix")
    seen = set()
    for program, *options in filter(None, (named, ["cc"], ["gcc"], ["clang"])):
        path = shutil.which(program)
        if path is not None and (real := os.path.realpath(path), *options) not in seen:
            seen.add((real, *options))
            yield _compiler((os.path.abspath(path), *options), real)
    zig = importlib.util.find_spec("ziglang")
    if zig is not None and zig.origin is not None:
        program = str(Path(zig.origin).with_name("zig.exe" if os.name == "nt" else "zig"))
        if os.path.exists(program):
            yield _compiler((program, "cc", "-mcpu=baseline", "-s"), program)


def _compiler(start: tuple[str, ...], program: str) -> Compiler:
    command, file = (*start, *_FLAGS, *_vector_flags()), os.stat(program)
    where = (sys.platform, platform.machine(), program, file.st_size, file.st_mtime_ns)
    return Compiler(command, repr((command, where)))


@functools.cache
def _vector_flags() -> tuple[str, ...]:
    found = np.show_config("dicts")["SIMD Extensions"]
    names = {*found.get("baseline", ()), *found.get("found", ())}
    return ("-mavx2",) if names & {"AVX2", "X86_V3"} else ()
