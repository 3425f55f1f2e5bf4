"""Loading a Python file that the user names."""

from __future__ import annotations

import contextlib
import hashlib
import sys
import traceback
import types
from collections.abc import Iterator
from pathlib import Path

import cloudpickle

from rgblocks.api import siblings
from rgblocks.errors import FileError, RgblocksError
from rgblocks.export.files import PathLike


@contextlib.contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Turn a failure in the user's code into one line that says where it is."""
    try:
        yield
    except Exception as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        line = error.lineno if isinstance(error, SyntaxError) else lines[-1] if lines else None
        cause = (
            str(error) if isinstance(error, RgblocksError) else f"{type(error).__name__}: {error}"
        )
        if isinstance(error, MemoryError):
            cause = "it ran out of memory. Make it use less."
        cause = cause.removesuffix(f" ({path.name}, line {line})")
        raise FileError(f"{path}{f', line {line}' if line else ''}: {cause}") from error


def load_file(file: PathLike) -> types.ModuleType:
    path = Path(file)
    try:
        source = path.read_bytes()
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if source.startswith((b"\xff\xfe", b"\xfe\xff")):
        raise FileError(f"{path} is UTF-16, which Python cannot run. Save it as UTF-8.")
    # A name of its own keeps a file called, say, control.py from hiding the real package.
    name = f"_rgblocks_file_{hashlib.sha256(bytes(path.resolve())).hexdigest()[:12]}"
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = str(path)
    with blaming(path):
        siblings.execute(source, module, siblings.new_package(path.resolve().parent))
    cloudpickle.register_pickle_by_value(module)  # workers on other machines lack the file
    return module
