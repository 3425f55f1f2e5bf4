"""A compiled model as arrays: its matrices and sets, and what they were built from."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rgblocks.compiler.compiled import Compiled
from rgblocks.compiler.design import Sets, initial_reference, prediction_of
from rgblocks.errors import FileError
from rgblocks.export.description import describe
from rgblocks.export.stored import json_text, read_npz, reading, require_format
from rgblocks.sets.polynomials import Basis
from rgblocks.sets.problem import Box
from rgblocks.sets.region import Region
from rgblocks.sets.rows import FactoredRows, MonomialRows, Rows

FORMAT, VERSION = "rgblocks-model", 1
# The field of `Sets` behind each stored name.
_REGIONS = {
    "roaming": "any_reference",
    "steady": "steady",
    "home": "fixed_reference",
    "cautious": "tightened",
}


def model_arrays(compiled: Compiled) -> dict[str, Any]:
    header: dict[str, Any] = {
        "format": FORMAT,
        "format_version": VERSION,
        "diagram": describe(compiled.diagram),
        "options": dataclasses.asdict(compiled.options),
    }
    arrays = _matrices(compiled)
    if compiled.built is not None:
        sets = compiled.built
        every = {name: getattr(sets, field) for name, field in _REGIONS.items()}
        regions = {name: region for name, region in every.items() if region is not None}
        header["choice"] = sets.choice
        header["sets"] = {
            name: {
                "names": r.names,
                "method": r.method,
                "horizon": r.horizon,
                "blocks": len(r.blocks),
            }
            for name, r in regions.items()
        }
        arrays["target"] = sets.target
        for name, region in regions.items():
            arrays.update({f"{name}/{key}": value for key, value in _region_arrays(region).items()})
        for i, (what, values) in enumerate(signature(compiled).items()):
            arrays[f"signature/{i}"] = values
            header.setdefault("signature", []).append(what)
    return {"header": np.frombuffer(json_text(header).encode(), dtype=np.uint8), **arrays}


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


def _region_arrays(region: Region) -> dict[str, Any]:
    arrays = {"frame": region.frame, "origin": region.origin}
    arrays["box"] = np.array([region.box.lower, region.box.upper])
    for i, block in enumerate(region.blocks):
        fields = {field.name: getattr(block, field.name) for field in dataclasses.fields(block)}
        basis = fields.pop("basis")
        fields["exponents"] = np.array(
            [
                np.bincount(np.array(m, dtype=int), minlength=basis.variables)
                for m in basis.monomials
            ]
        )
        arrays.update({f"block{i}/{key}": value for key, value in fields.items()})
    return arrays


def signature(compiled: Compiled) -> dict[str, Any]:
    """Every number on which the sets' guarantee rests, under what a user would call it."""
    loop, block, prediction = compiled.loop, compiled.ports.block, prediction_of(compiled.system)

    def flat(*parts: Any) -> Any:
        return np.concatenate([np.zeros(0), *(np.ravel(part) for part in parts)])

    found = {
        f"the states {', '.join(loop.states)}": flat(),
        "the loop's dynamics": flat(loop.period, loop.A, loop.B, loop.Bw, loop.offset),
        "the loop between samples": flat(
            *(flat(s.duration, s.flow, s.start) for s in loop.segments)
        ),
        f"the governor (enforce={block.enforce!r})": flat(
            block.margin,
            prediction.shift,
            prediction.command,
            *(bounds.upper for bounds in block.estimate_bounds.values()),
        ),
    }
    found.update({f"the estimate of {name}": flat() for name in block.estimate_bounds})
    if prediction.has_home:
        found["the reference at t = 0"] = initial_reference(compiled.system)
    for i, (name, bounds) in enumerate(loop.disturbances):
        corners = flat() if bounds.vertices is None else bounds.vertices
        found[f"disturbance {i}, {name}"] = flat(bounds.lower, bounds.upper, corners)
    for limit in loop.limits:
        terms = (flat(monomial, value) for monomial, value in sorted(limit.curved.items()))
        numbers = flat(limit.lower, limit.upper, limit.always, limit.outputs, *terms)
        found[f"constraint {limit.name!r}"] = numbers
    return found


def read_model(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header and the arrays."""
    with reading(path, "saved model"):
        arrays = read_npz(path.read_bytes())
        header = json.loads(arrays["header"].tobytes())
        require_format(header, path, FORMAT, VERSION)
    return header, arrays


def restore_sets(
    compiled: Compiled, header: Mapping[str, Any], arrays: Mapping[str, Any], path: Path
) -> None:
    """Give `compiled` the stored sets, if they were built for the same loop and limits."""
    governed = compiled.system.governor is not None
    now = signature(compiled) if governed else {}
    with reading(path, "saved model"):
        then = {
            what: arrays[f"signature/{i}"] for i, what in enumerate(header.get("signature", []))
        }
        changed = [
            what
            for what in {**now, **then}
            if what not in now.keys() & then.keys()
            or now[what].shape != then[what].shape
            or not np.allclose(now[what], then[what], rtol=1e-10, atol=0)
        ]
        if changed:
            raise FileError(
                f"{path} no longer matches diagram {compiled.system.name!r}. They differ in:"
                f" {'; '.join(changed)}. Compile the diagram again."
            )
        if governed:
            regions = {
                _REGIONS[name]: _region(name, about, arrays)
                for name, about in header["sets"].items()
            }
            compiled.built = Sets(target=arrays["target"], choice=header["choice"], **regions)


def _region(name: str, about: Mapping[str, Any], arrays: Mapping[str, Any]) -> Region:
    blocks: list[Rows] = []
    for i in range(about["blocks"]):
        prefix = f"{name}/block{i}/"
        fields = {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
        exponents = fields.pop("exponents")
        count = exponents.shape[1]
        basis = Basis(count, (tuple(np.repeat(range(count), row).tolist()) for row in exponents))
        blocks.append((MonomialRows if "matrix" in fields else FactoredRows)(basis, **fields))
    frame, origin, box = (arrays[f"{name}/{key}"] for key in ("frame", "origin", "box"))
    region = Region(
        tuple(blocks), frame, origin, Box(*box), about["names"], about["method"], about["horizon"]
    )
    if not np.isfinite(region.values(origin)).all():
        raise ValueError(f"the set {name!r} holds numbers that are not finite")
    return region
