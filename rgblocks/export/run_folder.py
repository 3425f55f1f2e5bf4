"""Run folders: writing one, and reading one without running any code."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import importlib.metadata
import platform
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from rgblocks.errors import FileError
from rgblocks.export.description import encode
from rgblocks.export.files import PathLike, require_free, write_folder
from rgblocks.export.formats import csv_bytes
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

    def entries(self) -> dict[str, Any]:
        return self.stored_entries

    def model(self) -> bytes:
        return self.stored_model

    def report(self, run: RunRecord) -> str:
        if self.stored_report is None:
            raise FileError(
                "This run's folder had no report.html. Save rg.replay(...).run instead."
            )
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
        manifest = read_json(folder / MANIFEST)
        require_format(manifest, folder, FORMAT, VERSION)
        checksums = {name: manifest["sha256"][name] for name in ("signals.npz", "model.npz")}
    content = {}
    for name, checksum in checksums.items():
        with reading(folder / name, "run folder"):
            content[name] = (folder / name).read_bytes()
            if hashlib.sha256(content[name]).hexdigest() != checksum:
                raise ValueError("its checksum is not the manifest's")
    with reading(folder / "signals.npz", "run folder"):
        arrays = read_npz(content["signals.npz"])
    with reading(folder / MANIFEST, "run folder"):
        run = _run(manifest, arrays, decode)
        entries = {
            key: manifest[key] for key in ("versions", "diagram", "options", "reference", "model")
        }
    report = None
    with contextlib.suppress(OSError):
        report = (folder / "report.html").read_bytes()
    return run, _StoredOrigin(entries, content["model.npz"], report)


def _run(
    manifest: dict[str, Any], arrays: dict[str, Any], decode: Callable[[Any], Any]
) -> RunRecord:
    results, settings = manifest["results"], dict(manifest["scenario"])
    missing = {field.name for field in dataclasses.fields(Scenario)} - {*settings, "max_step"}
    if missing:
        raise KeyError(f"scenario.{missing.pop()}")
    settings["disturbances"] = _disturbances(settings["disturbances"], decode)
    # The order is a list's, since a tool that rewrites JSON may sort an object's keys.
    reports = {name: results["constraints"][name] for name in manifest["constraints"]}
    constraints = {name: _report(found) for name, found in reports.items()}
    values = {name: arrays[f"constraint {i}"] for i, name in enumerate(constraints)}
    if 1 + len(manifest["signals"]) + len(values) != len(arrays):
        raise ValueError("it does not list what signals.npz holds")
    if not manifest["name"] or not isinstance(manifest["name"], str):
        raise ValueError(f"its name is {manifest['name']!r}")
    if (engine := manifest.get("engine", "python")) not in ("python", "native"):
        raise ValueError(f"its engine is {engine!r}")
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
        engine,
    )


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
