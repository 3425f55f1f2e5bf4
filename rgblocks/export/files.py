"""Writing files and folders whole or not at all, and never over what is there unasked."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

from rgblocks.errors import FileError

PathLike: TypeAlias = str | os.PathLike[str]


def require_free(path: PathLike, force: bool, folder: bool = False) -> Path:
    """Refuse a path that is taken. An empty folder is free, as nothing in it can be lost."""
    target = Path(path)
    if not os.path.lexists(target):
        return target
    if target.is_dir() != folder:
        kind = "folder" if target.is_dir() else "file"
        raise FileError(f"{target} is a {kind} already. Choose another name.")
    if not force and not (folder and not any(target.iterdir())):
        raise FileError(
            f"{target} exists already. Choose another name, or replace it with --force"
            " (force=True)."
        )
    return target


def unused(path: Path) -> Path:
    """`path`, or the first of name-2, name-3, ... that is free."""
    found, number = path, 1
    while os.path.lexists(found):
        number += 1
        found = path.with_stem(f"{path.stem}-{number}")
    return found


@contextlib.contextmanager
def _beside(target: Path) -> Iterator[Path]:
    """A hidden name next to `target`, cleared afterwards."""
    scratch = target.with_name(f".{secrets.token_hex(6)}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
    except OSError as error:
        raise FileError(
            f"Cannot write {target}: {error.strerror}. Check the path, its permissions and the"
            " free space."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            shutil.rmtree(scratch) if scratch.is_dir() else scratch.unlink()


def _store(path: Path, content: str | bytes) -> None:
    with path.open("wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())


def write_file(path: PathLike, content: str | bytes, force: bool = False) -> Path:
    target = require_free(path, force)
    with _beside(target.resolve()) as scratch:
        _store(scratch, content)
        scratch.replace(require_free(path, force).resolve())
    return target


def write_folder(path: PathLike, files: dict[str, str | bytes], force: bool = False) -> Path:
    """With `force` these files replace their namesakes; anything else in the folder stays."""
    target = require_free(path, force, folder=True).resolve()
    if Path.cwd().is_relative_to(target):
        raise FileError(f"{path} holds the working folder. Name a folder of its own.")
    with _beside(target) as scratch:
        scratch.mkdir()
        for name, content in files.items():
            _store(scratch / name, content)
        if not require_free(target, force, folder=True).exists():
            scratch.rename(target)
            return Path(path)
        # The old folder is only removed once the new one and the other files are in place.
        old = target.rename(unused(target.with_name(f"{target.name}.replaced")))
        try:
            scratch.rename(target)
        except BaseException:
            old.rename(target)
            raise
        for entry in list(old.iterdir()):
            if entry.name not in files:
                entry.rename(target / entry.name)
        shutil.rmtree(old)
    return Path(path)
