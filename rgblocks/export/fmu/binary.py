"""An FMU's shared library, for the machine that exports it."""

from __future__ import annotations

import dataclasses
import importlib.util
import platform
import sys
from pathlib import Path

from rgblocks.building.cache import cache_folder
from rgblocks.building.toolchain import compilers
from rgblocks.errors import NativeEngineError, RgblocksError
from rgblocks.export.fmu.sources import NO_PREFIX, Sources

_SYSTEMS = {"win32": ("windows", "win", "dll"), "darwin": ("darwin", "darwin", "dylib")}
_NEEDS_COMPILER = 'Install a C compiler, or the extra: pip install "rgblocks[native]".'


def standard_headers(fmi: str) -> dict[str, str]:
    """FMPy's copies. An FMU is built with them, but must not hold them."""
    found = importlib.util.find_spec("fmpy")
    folder = Path(found.origin).with_name("c-code") if found and found.origin else None
    headers = sorted(folder.glob(f"fmi{fmi[0]}*.h")) if folder else []
    if not headers:
        raise RgblocksError(
            "An FMU is built with the FMI standard's headers, which come with FMPy. Install the"
            ' extra: pip install "rgblocks[fmi]".'
        )
    return {file.name: file.read_text(encoding="utf-8") for file in headers}


def binary_path(fmi: str, identifier: str) -> str:
    system, short, suffix = _SYSTEMS.get(sys.platform, ("linux", "linux", "so"))
    wide, arm = sys.maxsize > 2**32, platform.machine().lower().startswith(("arm", "aarch"))
    if fmi == "2.0":
        return f"binaries/{short}{64 if wide else 32}/{identifier}.{suffix}"
    processor = ("aarch64" if wide else "aarch32") if arm else ("x86_64" if wide else "x86")
    return f"binaries/{processor}-{system}/{identifier}.{suffix}"


def binary(sources: Sources, headers: dict[str, str]) -> bytes:
    main, *others = sources.units
    options, failures, cache = (f"-D{NO_PREFIX}", "-fvisibility=hidden"), [], cache_folder()
    for compiler in compilers():
        # The FMU may be run on an older processor than this one.
        portable = (word for word in compiler.command if word != "-mavx2")
        own = dataclasses.replace(compiler, command=(*portable, *options, *others))
        try:
            return own.build(sources.files | headers, main, cache and cache / "zig")
        except (NativeEngineError, OSError) as error:
            failures.append(str(error))
    reason = f"could not be built ({failures[0]})" if failures else "needs a C compiler"
    raise NativeEngineError(f"The FMU's binary {reason}. {_NEEDS_COMPILER}")
