"""Run folders: writing one, and reading one without running any code."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import importlib.metadata
import math
import platform
import stat
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from rgblocks.errors import FileError
from rgblocks.export.description import encode
from rgblocks.export.files import PathLike, require_free, write_folder
from rgblocks.export.formats import csv_bytes
from rgblocks.export.model_file import read_model
from rgblocks.export.report import report_html
from rgblocks.export.shapes import BLOCK, DIAGRAM, FIGURE, OPTIONS, SCENARIO, require_shape
from rgblocks.export.stored import (
    json_text,
    npz_bytes,
    plain_number,
    read_json,
    read_npz,
    reading,
    require_format,
)
from rgblocks.simulation.run import ConstraintReport, RunRecord
from rgblocks.simulation.scenario import Scenario

FORMAT, VERSION = "rgblocks-run", 1
MANIFEST = "manifest.json"
_PACKAGES = ("rgblocks", "numpy", "scipy", "sympy", "highspy", "daqp")
_REPORT_SHAPE = {
    **dict.fromkeys(("lower", "upper", "min", "max", "t_min", "t_max"), FIGURE),
    **dict.fromkeys(
        ("sample_min", "sample_max", "t_undefined?", "t_undefined_at_samples?"), FIGURE
    ),
    "unit": str,
    "margin": FIGURE,
    "violated": bool,
    "violated_at_samples": bool,
}
_SHAPE = {
    "name": str,
    "versions": {str: str},
    "diagram": DIAGRAM,
    "options": OPTIONS,
    "reference": (None, BLOCK),
    "model": {
        "summary": {str: [str]},
        "parameters": {str: dict.fromkeys(("nominal", "lower", "upper"), float)},
    },
    "scenario": SCENARIO,
    "engine?": ("python", "native"),
    "signals": [str],
    "constraints": [str],
    "units": {str: str},
    "inputs": {str: [[str, int]]},
    "held": [str],
    "governor": (None, str),
    "results": {
        "violated": bool,
        "constraints": {str: _REPORT_SHAPE},
        "broken_assumptions": [str],
        "notes": [str],
    },
    "sha256": {"signals.npz": str, "model.npz": str},
}


class Origin(Protocol):
    """What a run came from: the manifest's entries on it, model.npz, and the report."""

    def entries(self) -> dict[str, Any]: ...

    def model(self) -> bytes: ...

    def report(self, run: RunRecord) -> str: ...


@dataclass(frozen=True, eq=False)
class _StoredOrigin:
    stored_entries: dict[str, Any]
    stored_model: bytes
    stored_report: bytes | None
    # The folder's files that are links to somewhere outside it.
    links: tuple[Path, ...] = ()

    def entries(self) -> dict[str, Any]:
        return self.stored_entries

    def model(self) -> bytes:
        return self.stored_model

    def report(self, run: RunRecord) -> str:
        if self.stored_report is None:
            entries = self.stored_entries
            packages = [f"{name} {version}" for name, version in entries["versions"].items()]
            return report_html(run, entries["model"]["summary"], {}, packages)
        return self.stored_report.decode(errors="replace")


def versions() -> dict[str, str]:
    found = {name: importlib.metadata.version(name) for name in _PACKAGES}
    return {"python": platform.python_version(), **found}


def scenario_data(scenario: Scenario) -> dict[str, Any]:
    plain = ("x0", "parameters")
    given = {k: v for k, v in vars(scenario).items() if k != "max_step" or v is not None}
    return {key: value if key in plain else encode(value) for key, value in given.items()}


def results_data(run: RunRecord) -> dict[str, Any]:
    """What a run found, as JSON data."""

    def report(found: ConstraintReport) -> dict[str, Any]:
        fields = {**dataclasses.asdict(found), "margin": found.margin}
        numbers = {k: v if isinstance(v, str) else plain_number(v) for k, v in fields.items()}
        return {
            **numbers,
            "violated": found.violated,
            "violated_at_samples": found.violated_at_samples,
        }

    return {
        "violated": run.violated,
        "constraints": {name: report(found) for name, found in run.constraints.items()},
        "broken_assumptions": run.broken_assumptions,
        "notes": run.notes,
    }


def save_run(run: RunRecord, origin: Origin, path: PathLike, force: bool) -> Path:
    require_free(path, force, folder=True)
    for link in origin.links if isinstance(origin, _StoredOrigin) else ():
        raise FileError(
            f"{link} is a link to a file outside its folder, which saving would copy. If that is"
            " meant, put the file in the link's place and load the run again."
        )
    arrays = {"t": run.t, **run.signals}
    arrays.update({f"constraint {i}": v for i, v in enumerate(run.constraint_values.values())})
    data = {"signals.npz": npz_bytes(arrays), "model.npz": origin.model()}
    manifest = {
        "format": FORMAT,
        "format_version": VERSION,
        "name": run.name,
        **origin.entries(),
        "scenario": scenario_data(run.scenario),
        "engine": run.engine,
        "signals": list(run.signals),
        "constraints": list(run.constraints),
        "units": run.units,
        "inputs": run.inputs,
        "held": run.held,
        "governor": run.governor,
        "results": results_data(run),
        "sha256": {name: hashlib.sha256(content).hexdigest() for name, content in data.items()},
    }
    views: dict[str, str | bytes] = {
        "signals.csv": csv_bytes({"t": run.t, **run.columns()}),
        "report.html": origin.report(run),
    }
    return write_folder(path, {MANIFEST: json_text(manifest), **data, **views}, force)


def read_run(path: PathLike, decode: Callable[[Any], Any]) -> tuple[RunRecord, Origin]:
    """`decode` turns the manifest's tagged values into objects."""
    folder = Path(path)
    with reading(folder / MANIFEST, "run folder"):
        manifest = read_json(_bytes_of(folder / MANIFEST))
        require_format(manifest, folder, FORMAT, VERSION)
        require_shape(manifest, _SHAPE)
        checksums = {name: manifest["sha256"][name] for name in ("signals.npz", "model.npz")}
    content = {}
    for name, checksum in checksums.items():
        with reading(folder / name, "run folder"):
            content[name] = _bytes_of(folder / name)
            if hashlib.sha256(content[name]).hexdigest() != checksum:
                raise ValueError("its checksum is not the manifest's")
    with reading(folder / "signals.npz", "run folder"):
        arrays = read_npz(content["signals.npz"])
    links = tuple(folder / name for name in (MANIFEST, *content) if _leads_outside(folder / name))
    if folder / "model.npz" in links:
        read_model(folder / "model.npz", content["model.npz"])  # an export copies its arrays
    with reading(folder / MANIFEST, "run folder"):
        run = _run(manifest, arrays, decode)
        entries = {
            key: manifest[key] for key in ("versions", "diagram", "options", "reference", "model")
        }
    report = None
    with contextlib.suppress(OSError):
        if not (folder / "report.html").is_symlink():
            report = _bytes_of(folder / "report.html")
    return run, _StoredOrigin(entries, content["model.npz"], report, links)


def _bytes_of(path: Path) -> bytes:
    if not stat.S_ISREG(path.stat().st_mode):
        raise OSError("it is not a plain file")
    return path.read_bytes()


def _leads_outside(path: Path) -> bool:
    return path.resolve().parent != path.parent.resolve()


def _run(
    manifest: dict[str, Any], arrays: dict[str, Any], decode: Callable[[Any], Any]
) -> RunRecord:
    results, settings = manifest["results"], dict(manifest["scenario"])
    settings["disturbances"] = _disturbances(settings["disturbances"], decode)
    # The order is a list's, since a tool that rewrites JSON may sort an object's keys.
    reports = {name: results["constraints"][name] for name in manifest["constraints"]}
    constraints = {name: _report(found) for name, found in reports.items()}
    values = {name: arrays[f"constraint {i}"] for i, name in enumerate(constraints)}
    if 1 + len(manifest["signals"]) + len(values) != len(arrays):
        raise ValueError("it does not list what signals.npz holds")
    if not manifest["name"]:
        raise ValueError("its name is empty")
    _require_known_signals(manifest, arrays)
    for name, found in reports.items():
        _require_agreement(name, found, constraints[name])
    return RunRecord(
        manifest["name"],
        Scenario(**settings),
        arrays["t"],
        {name: arrays[name] for name in manifest["signals"]},
        dict(manifest["units"]),
        constraints,
        values,
        list(results["broken_assumptions"]),
        list(results["notes"]),
        manifest["governor"],
        {name: [(s, i) for s, i in pairs] for name, pairs in manifest["inputs"].items()},
        list(manifest["held"]),
        manifest.get("engine", "python"),
    )


def _require_known_signals(manifest: dict[str, Any], arrays: dict[str, Any]) -> None:
    widths = {name: math.prod(arrays[name].shape[1:]) for name in manifest["signals"]}
    if len(widths) < len(manifest["signals"]) or "t" in widths:
        raise ValueError("it does not list what signals.npz holds")
    for name, sources in manifest["inputs"].items():
        if not sources or not all(0 <= i < widths.get(signal, 0) for signal, i in sources):
            raise ValueError(f"'inputs.{name}' names no element of its signals")
    if manifest["governor"] is not None and f"{manifest['governor']}.v" not in widths:
        raise ValueError(f"it has no signals of the governor {manifest['governor']!r}")


def _require_agreement(name: str, found: dict[str, Any], report: ConstraintReport) -> None:
    """A verdict must not change because a field was lost or edited."""
    margin = float(found["margin"])
    if not (np.isclose(margin, report.margin, 1e-6, 1e-6 * report.scale) or math.isnan(margin)):
        raise ValueError(f"the figures of constraint {name!r} do not give its margin")


def _report(found: dict[str, Any]) -> ConstraintReport:
    figures = {
        field.name: float(found[field.name])
        for field in dataclasses.fields(ConstraintReport)
        if field.default is dataclasses.MISSING or (field.name in found and field.name != "unit")
    }
    return ConstraintReport(**figures, unit=found["unit"])


def _disturbances(data: Any, decode: Callable[[Any], Any]) -> Any:
    """A function that the run was given is not stored; calling its stand-in says so."""

    def stand_in(name: str, error: FileError) -> Callable[[float], Any]:
        def missing(t: float) -> Any:
            raise FileError(f"A disturbance of this run was a function. {error}")

        missing.__name__ = name
        return missing

    if isinstance(data, str):
        return data
    found = {}
    for name, value in data["dict"]:
        try:
            found[name] = decode(value)
        except FileError as error:
            found[name] = stand_in(value["code"], error)
    return found
