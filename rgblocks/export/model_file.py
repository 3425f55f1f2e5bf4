"""A compiled model as arrays: its matrices and sets, and what they were built from."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rgblocks.compiler.caveats import inexact_claims
from rgblocks.compiler.certificate import Certificate
from rgblocks.compiler.compiled import Compiled
from rgblocks.compiler.error_coordinates import ErrorCoordinates
from rgblocks.compiler.extraction import governed_loop
from rgblocks.compiler.layered import LayeredLoop
from rgblocks.compiler.loop import Loop
from rgblocks.compiler.predictive_method import predictive_certificate
from rgblocks.compiler.sets import Sets
from rgblocks.compiler.taping import Taper
from rgblocks.errors import FileError, RgblocksError
from rgblocks.export.description import describe
from rgblocks.export.shapes import DIAGRAM, OPTIONS, require_shape
from rgblocks.export.signature import Signature, changed_entries, differences, signature
from rgblocks.export.stored import json_text, read_json, read_npz, reading, require_format
from rgblocks.export.stored_atlas import (
    atlas_arrays,
    atlas_header,
    fits,
    stored_atlas,
    taped_signature,
)
from rgblocks.export.stored_regions import region_arrays, stored_region
from rgblocks.modeling.flatten import flatten
from rgblocks.modeling.system import Reading, System

FORMAT, VERSION = "rgblocks-model", 2
# The field of `Sets` behind each stored name.
_REGIONS = {
    "roaming": "any_reference",
    "steady": "steady",
    "home": "fixed_reference",
    "cautious": "tightened",
}
_SET_SHAPE = {"names": [str], "method": str, "horizon": int, "blocks": int}
_SHAPE = {
    "diagram": DIAGRAM,
    "options": OPTIONS,
    "choice?": str,
    "caveats?": [str],
    "reading?": {"delay_lines": bool, "strict": bool, "scaled?": bool},
    "sets?": {str: _SET_SHAPE},
    "atlas?": {"cuts": [int], "pace": float, "budget": int, "reasons": [str]},
    "signature?": [str],
}
# A file without a `reading` may have been built under any of these.
_EARLY_READINGS = (Reading(), Reading(delay_lines=False), Reading(delay_lines=False, strict=False))
_EARLY_SETS = (
    "its sets were saved by rgblocks 0.1, which overlooked a saturation, a function's domain, a"
    " clock or the rounding of a far origin here; compile the diagram again"
)


class StaleSetsError(FileError):
    """Stored sets are not those of the diagram's loop."""


def model_arrays(compiled: Compiled) -> dict[str, Any]:
    header: dict[str, Any] = {
        "format": FORMAT,
        # Only a hull set and an atlas need version 2.
        "format_version": VERSION if compiled.proved and not compiled.proved.invariant else 1,
        "diagram": describe(compiled.diagram),
        "options": dataclasses.asdict(compiled.options),
    }
    arrays = _matrices(compiled)
    if (certificate := compiled.proved) is not None:
        header["choice"], header["caveats"] = certificate.choice, list(certificate.caveats)
        header["reading"] = dataclasses.asdict(compiled.system.reading)
        arrays["target"] = certificate.sets.target
        if (prover := certificate.sets.prover) is None:
            header["sets"], own = _stored_sets(certificate.sets)
            numbers = signature(compiled.system, certificate.loop, certificate.layered)
        else:
            header["atlas"], own = atlas_header(prover.atlas), atlas_arrays(prover.atlas)
            taped = Taper(compiled.system, compiled.options.always).taped()
            numbers = taped_signature(compiled.system, taped, prover.atlas)
        arrays.update(own)
        for i, (what, values) in enumerate(numbers.items()):
            arrays[f"signature/{i}"] = values
            header.setdefault("signature", []).append(what)
    return {"header": np.frombuffer(json_text(header).encode(), dtype=np.uint8), **arrays}


def _stored_sets(sets: Sets) -> tuple[dict[str, object], dict[str, ArrayLike]]:
    about, arrays = dict[str, object](), dict[str, ArrayLike]()
    for name, field in _REGIONS.items():
        if (region := getattr(sets, field)) is not None:
            about[name] = {
                "names": region.names,
                "method": region.method,
                "horizon": region.horizon,
                "blocks": len(region.blocks),
            }
            arrays.update({f"{name}/{key}": value for key, value in region_arrays(region).items()})
    return about, arrays


def _matrices(compiled: Compiled) -> dict[str, Any]:
    """A, B and Bw. A diagram without a governor has them only if it is linear and small."""
    loop = compiled.loop_or_reason
    if isinstance(loop, str):
        return {}
    names = {"states": np.array(loop.states, dtype=str), "inputs": np.array(loop.inputs, dtype=str)}
    return {
        "A": loop.A,
        "B": loop.B,
        "Bw": loop.Bw,
        "offset": loop.offset,
        "dt": loop.period or 0.0,
        **names,
    }


def read_model(path: Path, content: bytes | None = None) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header and the arrays of the file at `path`, or of its `content` if that is at hand."""
    with reading(path, "saved model"):
        arrays = read_npz(path.read_bytes() if content is None else content)
        header = read_json(arrays["header"].tobytes())
        require_format(header, path, FORMAT, VERSION)
        require_shape(header, _SHAPE)
        _require_whole(header, arrays)
    return header, arrays


def _require_whole(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    """A set, a block of rows or a caveat that is left out would widen the guarantee."""
    if "target" in arrays:
        needed = ["choice", "signature", "atlas" if "atlas/ends" in arrays else "sets"]
        # Release 0.1 wrote neither of these.
        later = ["reading", "caveats"]
        needed += later if header["format_version"] > 1 or header.keys() & later else []
        require_shape(header, dict.fromkeys(needed, object))
    for name in arrays.keys() - {"states", "inputs"}:
        if arrays[name].dtype.kind not in "biuf":
            raise ValueError(f"its array {name!r} holds no numbers")
    if (
        "target" in arrays
        and "inputs" in arrays
        and arrays["target"].shape != arrays["inputs"].shape
    ):
        raise ValueError("its 'target' does not have a value for each input")
    listed = {f"signature/{i}" for i in range(len(header.get("signature", [])))}
    for name, about in header.get("sets", {}).items():
        listed |= {f"{name}/block{i}" for i in range(min(about["blocks"], len(arrays)))}
    held = {found[0] for name in arrays if (found := re.match(r"signature/\d+|\w+/block\d+", name))}
    for name in sorted(listed ^ held)[:1]:
        raise ValueError(f"its header and its arrays do not both have {name!r}")


def restored(
    compiled: Compiled, header: Mapping[str, Any], arrays: Mapping[str, Any], path: Path
) -> Compiled:
    """`compiled` with the stored sets, if they were built for the same loop and limits."""
    with reading(path, "saved model"):
        names = header.get("signature", [])
        stored = {what: arrays[f"signature/{i}"] for i, what in enumerate(names)}
        known = header.get("reading")
        hull = any(about["method"] == "hull" for about in header.get("sets", {}).values())
        readings = _EARLY_READINGS if known is None else [Reading(**known)]
    if compiled.system.governor is None:
        if stored:
            raise _mismatch(compiled, path, list(stored))
        return compiled
    if "atlas" in header:
        return _with_atlas(compiled, readings[0], header, arrays, stored, path)
    system, loop, layered = _matching(compiled, readings, hull, stored, path)
    with reading(path, "saved model"):
        regions = {
            _REGIONS[name]: stored_region(name, about, arrays)
            for name, about in header["sets"].items()
        }
        sets = Sets(target=arrays["target"], prover=None, **regions)
        caveats = [*map(str, header.get("caveats", [])), *inexact_claims(system)]
        certificate = Certificate(
            system, loop, compiled.options, sets, header["choice"], layered=layered
        )
    if known is None and not (system.reading.strict and _is_near_its_origin(certificate)):
        caveats.append(_EARLY_SETS)
    return dataclasses.replace(compiled, system=system, proved=certificate).with_caveats(caveats)


def _with_atlas(
    compiled: Compiled,
    way: Reading,
    header: Mapping[str, Any],
    arrays: Mapping[str, Any],
    stored: Signature,
    path: Path,
) -> Compiled:
    system = compiled.system
    if way != system.reading:
        system = flatten(compiled.diagram, earlier=system, reading=way)
    taped = Taper(system, compiled.options.always).taped()
    with reading(path, "saved model"):
        atlas, choice = stored_atlas(header["atlas"], arrays), str(header["choice"])
        caveats = [*map(str, header["caveats"]), *inexact_claims(system)]
        changed = changed_entries(taped_signature(system, taped, atlas), stored)
    if changed or not fits(atlas, taped.tape):
        raise _mismatch(compiled, path, changed or ["the loop's size"])
    certificate = predictive_certificate(system, taped, atlas, compiled.options, choice)
    return dataclasses.replace(compiled, system=system, proved=certificate).with_caveats(caveats)


def _matching(
    compiled: Compiled, readings: Sequence[Reading], hull: bool, stored: Signature, path: Path
) -> tuple[System, Loop, LayeredLoop | None]:
    """The first reading of the diagram that gives the stored signature."""
    failures: list[RgblocksError] = []
    for way in readings:
        system = compiled.system
        try:
            if way != system.reading:
                system = flatten(compiled.diagram, earlier=system, reading=way)
            found = governed_loop(system, every_tick=not compiled.options.always, constants=hull)
            loop, layered = (found.nominal, found) if hull else (found.at({}), None)
        except RgblocksError as error:
            failures.append(error)
            continue
        if not (changed := differences(system, loop, layered, stored)):
            return system, loop, layered
        failures.append(_mismatch(compiled, path, changed))
    raise failures[0]


def _mismatch(compiled: Compiled, path: Path, changed: list[str]) -> StaleSetsError:
    return StaleSetsError(
        f"{path} no longer matches diagram {compiled.system.name!r}. They differ in:"
        f" {'; '.join(changed)}. Compile the diagram again."
    )


def _is_near_its_origin(certificate: Certificate) -> bool:
    prediction, margin = certificate.design.prediction, certificate.ports.block.margin
    return not any(e.any() for e in ErrorCoordinates(certificate.loop, prediction, margin).rounding)
