"""The folder in which a sweep keeps its finished chunks, so that it can resume."""

from __future__ import annotations

import hashlib
import json
import os
import re
from pathlib import Path
from typing import Any

import sympy

from rgblocks.errors import FileError
from rgblocks.export.files import (
    PathLike,
    require_access,
    require_free,
    unlinked,
    unused,
    write_file,
    writing,
)
from rgblocks.export.run_folder import scenario_data, versions
from rgblocks.export.shapes import BLOCK, DIAGRAM, OPTIONS, SCENARIO, require_shape
from rgblocks.export.stored import (
    json_text,
    npz_bytes,
    read_json,
    read_npz,
    reading,
    require_format,
)
from rgblocks.modeling.expressions import Expr, Max, Opaque
from rgblocks.modeling.operations import OPERATIONS
from rgblocks.modeling.uncertain import UNNAMED
from rgblocks.simulation.sweep import Chunk, Job

FORMAT, VERSION = "rgblocks-sweep", 1
_MANIFEST = "sweep.json"
_SHAPE = {
    "identity": str,
    "fingerprint?": str,
    "adopted?": bool,
    "versions": {str: str},
    "diagram": DIAGRAM,
    "options": OPTIONS,
    "reference": (None, BLOCK),
    "scenario": SCENARIO,
    "grid": {str: [float]},
    "ranges": {str: [float, float]},
    "samples": int,
    "seeds": int,
    "signals": [str],
    "chunk": int,
}
_STORED_MAX = type(OPERATIONS[Max].stored_name, (Opaque,), {})


class SweepFolder:
    """Opens the folder of a sweep with these settings, or starts one. Another's needs `force`.

    `chunk_size` and `fingerprint` are the folder's own. One that `is_adopted` was begun without a
    fingerprint. A folder that cannot be started is an error. Once runs have been made, a `failure`
    to write is only noted, so that they are not lost.
    """

    def __init__(self, path: PathLike, origin: dict[str, Any], job: Job, force: bool) -> None:
        self.path, self._system = Path(path), job.simulator.system
        cases, manifest = job.cases, self.path / _MANIFEST
        self._about: dict[str, Any] = {
            **{key: origin[key] for key in ("diagram", "options", "reference")},
            "scenario": scenario_data(cases.base),
            **{key: getattr(cases, key) for key in ("grid", "ranges", "samples", "seeds")},
            "signals": [band.name for band in job.signals],
            "chunk": len(job.chunks[0]),
        }
        self._count = len(cases)
        self.failure: FileError | None = None
        with writing(self.path):
            require_access(self.path, os.R_OK)
        if os.path.islink(self.path / "chunks"):
            raise FileError(f"{self.path / 'chunks'} is a link. Put a folder in its place.")
        resumes = os.path.exists(manifest) and not force
        self._manifest = self._open(manifest) if resumes else self._start(force)
        self.chunk_size: int = self._manifest["chunk"]
        self.fingerprint: str | None = self._manifest.get("fingerprint")
        self.is_adopted = bool(self._manifest.get("adopted"))
        self.has_same_versions: bool = self._manifest.get("versions") == versions()

    def _open(self, manifest: Path) -> dict[str, Any]:
        with reading(manifest, "sweep folder"):
            stored: dict[str, Any] = read_json(manifest.read_bytes())
            require_format(stored, self.path, FORMAT, VERSION)
            require_shape(stored, _SHAPE)
            if stored["chunk"] < 1:
                raise ValueError(f"its chunk size is {stored['chunk']!r}")
            about = json.loads(json_text({**self._about, "chunk": stored["chunk"]}))
            settings = {key: stored[key] for key in about}
            self._about = _as_far_as_known(about, settings)
            if _renumbered(json_text(self._about)) != _renumbered(json_text(settings)):
                raise FileError(
                    f"{self.path} holds another sweep: its diagram or settings differ. Choose"
                    " another folder, or start afresh with --force (force=True)."
                )
        return stored if "fingerprint" in stored else {**stored, "adopted": True}

    def _start(self, force: bool) -> dict[str, Any]:
        require_free(self.path, force, folder=True)
        with writing(self.path):
            require_access(self.path, os.W_OK)
            require_access(self.path / "chunks", os.R_OK | os.W_OK)
            for stale in self.path.glob("chunks/[0-9]*.npz"):
                stale.unlink()
        header = {"format": FORMAT, "format_version": VERSION, "identity": self._identity()}
        return {**header, "versions": versions(), **self._about}

    def mark(self, fingerprint: str) -> None:
        """Record the code for which every stored chunk holds, before any is added."""
        if fingerprint != self.fingerprint:
            self._manifest["fingerprint"] = self.fingerprint = fingerprint
            self._write(self.path / _MANIFEST, json_text(self._manifest))
            if self.failure is not None and not os.path.exists(self._chunk_path(0)):
                raise self.failure

    def has_same_equations(self) -> bool:
        """All that can be told of the code behind a folder that has no fingerprint."""
        return self._manifest.get("identity") == self._identity()

    def _identity(self) -> str:
        system = self._system
        equations: list[object] = [
            _as_stored(equation.expr) for equation in system.equations.values()
        ]
        for state in system.states:
            equations.append(
                tuple(map(_as_stored, (state.initial, state.derivative, state.update)))
            )
        text = _renumbered(json_text(self._about) + repr(equations))
        return hashlib.sha256(text.encode()).hexdigest()

    def set_aside(self) -> Path:
        """Move the results into a sweep folder of their own within this one, and start again."""
        aside = unused(self.path / "earlier")
        write_file(aside / _MANIFEST, json_text(self._manifest))
        with writing(aside):
            for name in ("chunks", "table.csv", "envelope.png"):
                if (self.path / name).exists():
                    (self.path / name).rename(aside / name)
        self._manifest, self.fingerprint = self._start(force=True), None
        return aside

    def _chunk_path(self, index: int) -> Path:
        return self.path / "chunks" / f"{index:06}.npz"

    def load(self, index: int) -> Chunk | None:
        """A finished chunk. One that is missing or damaged is simply run again."""
        try:
            with reading(self._chunk_path(index), "sweep folder"):
                chunk = read_npz(self._chunk_path(index).read_bytes())
                first = index * self.chunk_size
                runs = range(first, min(first + self.chunk_size, self._count))
                # Under another chunk size it would hold other runs.
                is_whole = chunk["column run"].tolist() == list(runs) and {"low", "high"} <= {
                    *chunk
                }
                return chunk if is_whole else None
        except FileError:
            return None

    def store(self, index: int, chunk: Chunk) -> None:
        self._write(self._chunk_path(index), npz_bytes(chunk))

    def store_table(self, content: bytes) -> None:
        self._write(self.path / "table.csv", content)

    def _write(self, path: Path, content: str | bytes) -> None:
        """Nothing follows a failure: no chunk may stand under a manifest that is out of date."""
        try:
            if self.failure is None:
                write_file(unlinked(path), content, force=True)
        except FileError as error:
            self.failure = error


def _as_far_as_known(current: Any, stored: Any, key: str = "") -> Any:
    """The settings, less the options and arguments that the folder's release did not have."""
    if not (isinstance(current, dict) and isinstance(stored, dict)):
        return current
    may_grow = key in ("options", "scenario", "arguments")
    return {
        name: _as_far_as_known(value, stored.get(name), name)
        for name, value in current.items()
        if name in stored or not may_grow
    }


def _as_stored(expr: Expr | None) -> Expr | None:
    """With Max under its stored name, which also decides the order in which terms print."""
    return expr.replace(Max, _STORED_MAX) if isinstance(expr, sympy.Basic) else expr


def _renumbered(text: str) -> str:
    """Unnamed parameters numbered as they appear, and not as this process made them."""
    seen: dict[str, int] = {}
    return re.sub(rf"{UNNAMED}\d+", lambda m: f"#{seen.setdefault(m[0], len(seen))}", text)
