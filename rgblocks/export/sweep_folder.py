"""The folder in which a sweep keeps its finished chunks, so that it can resume."""

from __future__ import annotations

import hashlib
import re
from pathlib import Path
from typing import Any

from rgblocks.errors import FileError
from rgblocks.export.files import PathLike, require_free, write_file
from rgblocks.export.run_folder import scenario_data, versions
from rgblocks.export.stored import (
    json_text,
    npz_bytes,
    read_json,
    read_npz,
    reading,
    require_format,
)
from rgblocks.modeling.system import System
from rgblocks.modeling.uncertain import UNNAMED
from rgblocks.simulation.sweep import Chunk, Job

FORMAT, VERSION = "rgblocks-sweep", 1
_MANIFEST = "sweep.json"


class SweepFolder:
    """Opens the folder of this same sweep, or starts one. Another sweep's needs `force`."""

    def __init__(self, path: PathLike, origin: dict[str, Any], job: Job, force: bool) -> None:
        self.path = Path(path)
        cases, manifest = job.cases, self.path / _MANIFEST
        about: dict[str, Any] = {
            **{key: origin[key] for key in ("diagram", "options", "reference")},
            "scenario": scenario_data(cases.base),
            **{key: getattr(cases, key) for key in ("grid", "ranges", "samples", "seeds")},
            "signals": [band.name for band in job.signals],
            "chunk": len(job.chunks[0]),
        }
        identity = _identity(job.simulator.system, about)
        if manifest.exists() and not force:
            with reading(manifest, "sweep folder"):
                stored = read_json(manifest)
                require_format(stored, self.path, FORMAT, VERSION)
                if stored["identity"] != identity:
                    raise FileError(
                        f"{self.path} holds another sweep: its diagram or settings differ. Choose"
                        " another folder, or start afresh with --force (force=True)."
                    )
            return
        require_free(self.path, force, folder=True)
        for stale in self.path.glob("chunks/[0-9]*.npz"):
            stale.unlink()
        header = {"format": FORMAT, "format_version": VERSION, "identity": identity}
        write_file(manifest, json_text({**header, "versions": versions(), **about}), force=True)

    def _chunk_path(self, index: int) -> Path:
        return self.path / "chunks" / f"{index:06}.npz"

    def load(self, index: int) -> Chunk | None:
        """A finished chunk. One that is missing or damaged is simply run again."""
        try:
            with reading(self._chunk_path(index), "sweep folder"):
                return read_npz(self._chunk_path(index).read_bytes())
        except FileError:
            return None

    def store(self, index: int, chunk: Chunk) -> None:
        write_file(self._chunk_path(index), npz_bytes(chunk), force=True)


def _identity(system: System, about: dict[str, Any]) -> str:
    """A hash that also covers the traced equations, so that an edited block is noticed."""
    equations = [equation.expr for equation in system.equations.values()]
    equations += [(state.initial, state.derivative, state.update) for state in system.states]
    text, seen = json_text(about) + repr(equations), dict[str, int]()
    text = re.sub(rf"{UNNAMED}\d+", lambda m: f"#{seen.setdefault(m[0], len(seen))}", text)
    return hashlib.sha256(text.encode()).hexdigest()
