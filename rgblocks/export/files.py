"""Writing files and folders whole or not at all, and never over what is there unasked."""

from __future__ import annotations

import contextlib
import errno
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TypeAlias

from rgblocks.errors import FileError, InputError

PathLike: TypeAlias = str | os.PathLike[str]


def require_free(path: PathLike, force: bool, folder: bool = False) -> Path:
    """Refuse a path that is taken. An empty folder is free, as nothing in it can be lost.

    A path that cannot be looked into passes: writing to it fails, with the cause.
    """
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"path is {path!r}. Give the name of a {'folder' if folder else 'file'}.")
    target = Path(path)
    if not os.path.lexists(target):
        return target
    if os.path.isdir(target) != folder:
        kind = "file" if folder else "folder"
        raise FileError(f"{target} is a {kind} already. Choose another name.")
    with contextlib.suppress(OSError):
        if not force and (not folder or os.listdir(target)):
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
def writing(target: PathLike) -> Iterator[None]:
    """Turn the system's refusal into an error that names `target`."""
    try:
        yield
    except OSError as error:
        raise FileError(
            f"Cannot write {target}: {error.strerror or error}. Check the path, its permissions and"
            " the free space."
        ) from None


def require_access(folder: Path, mode: int) -> None:
    """Raise as the system would, if `folder` is there but closed to this `mode` of access."""
    if os.path.isdir(folder) and not os.access(folder, mode | os.X_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))


def unlinked(path: Path) -> Path:
    """`path`, cleared of any link, so that a file of our own naming is not written elsewhere."""
    with writing(path):
        if path.is_symlink():
            path.unlink()
    return path


@contextlib.contextmanager
def _scratch_in(folder: Path) -> Iterator[Path]:
    """A hidden name in `folder`, cleared afterwards."""
    scratch = folder / f".{secrets.token_hex(6)}.partial"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield scratch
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
    with writing(target):
        real = Path(os.path.realpath(target))
        with _scratch_in(real.parent) as scratch:
            _store(scratch, content)
            require_free(path, force)
            scratch.replace(real)
    return target


def write_folder(path: PathLike, files: Mapping[str, str | bytes], force: bool = False) -> Path:
    """With `force` these files replace their namesakes; anything else in the folder stays."""
    require_free(path, force, folder=True)
    with writing(path):
        target = Path(os.path.realpath(path))
        require_access(target, os.R_OK | os.W_OK)
        if Path.cwd().is_relative_to(target):
            raise FileError(f"{path} holds the working folder. Name a folder of its own.")
        # A mount point, or a folder within a read-only one, can be filled but not exchanged.
        fixed = target.is_dir() and (
            os.path.ismount(target) or not os.access(target.parent, os.W_OK)
        )
        with _scratch_in(target if fixed else target.parent) as scratch:
            scratch.mkdir()
            for name, content in files.items():
                _store(scratch / name, content)
            if fixed:
                for name in files:
                    (scratch / name).replace(target / name)
            elif require_free(target, force, folder=True).exists():
                _exchange(target, scratch)
            else:
                scratch.rename(target)
    return Path(path)


def _exchange(target: Path, new: Path) -> None:
    """The old folder is only removed once the new one and the other files are in place."""
    names = set(os.listdir(new))
    old = target.rename(unused(target.with_name(f"{target.name}.replaced")))
    try:
        new.rename(target)
    except BaseException:
        old.rename(target)
        raise
    for entry in list(old.iterdir()):
        if entry.name not in names:
            entry.rename(target / entry.name)
    shutil.rmtree(old)
