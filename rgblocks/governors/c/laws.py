"""A governor as the data of its law in C."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rgblocks.building.structs import Field, Struct
from rgblocks.governors.base import Design, Governor
from rgblocks.governors.c.row_tables import region_struct
from rgblocks.governors.c.source import header_for
from rgblocks.governors.command import CommandGovernor
from rgblocks.governors.follower import Follower
from rgblocks.governors.planning import ROWS_PER_ROUND, Planner
from rgblocks.governors.predictive import PredictiveGovernor
from rgblocks.governors.scalar import ScalarGovernor
from rgblocks.governors.targets import centre_of, projector_across
from rgblocks.sets.region import Region
from rgblocks.sets.tube.kernel import chart_struct, memory_size, tape_struct

_LAWS: dict[type[Governor], str] = {
    ScalarGovernor: "scalar",
    CommandGovernor: "command",
    PredictiveGovernor: "predictive",
    Follower: "scalar",
}
# Passes over a set that a step may make: with searches along a line only, and with QPs.
PASSES_ALONG_A_LINE, PASSES_WITH_QPS = 500, 5000


@dataclass(frozen=True, eq=False)
class CLaw:
    """`sets` is the law's `design` struct, `settings` are its macros, and `work` counts doubles."""

    name: str
    sets: Struct
    settings: dict[str, int]
    work: int


def is_plain(governor: Governor) -> bool:
    """Whether it has one of our laws, with none of its methods replaced."""
    kind = type(governor)
    return kind in _LAWS and not any(callable(getattr(kind, name, None)) for name in vars(governor))


def c_law(governor: Governor) -> CLaw:
    if isinstance(governor, PredictiveGovernor):
        return _predictive(governor)
    design, prediction = governor.design, governor.design.prediction
    fields: dict[str, Field] = {
        "states": len(design.A),
        "references": prediction.width,
        "plan_size": len(prediction.shift),
        "estimated": int(design.estimated),
        "fixed_target": design.home_target,
        "shift": prediction.shift,
        "command": prediction.command,
    }
    if not isinstance(governor, Follower) or governor.checks > 0:
        fields["any_reference"] = [region_struct(design.region)]
        fields["fixed_reference"] = [] if design.home is None else [region_struct(design.home)]
    if isinstance(governor, Follower):
        fields["checks"] = governor.checks
    else:
        fields.update(_aiming(governor), **_planning(governor))
    return _sized(_LAWS[type(governor)], fields)


def _aiming(governor: Governor) -> dict[str, Field]:
    design, weights = governor.design, governor.weights
    steady = design.steady
    fields: dict[str, Field] = {
        "steady": [region_struct(steady)],
        "target_tolerance": design.target_tolerance,
    }
    if len(weights) > 1:
        scale = np.sqrt(weights / weights.max())
        search: dict[str, Field] = {
            "near": [_planner(Planner(steady, np.eye(len(weights)), np.diag(weights)))],
            "centre": centre_of(steady),
            "scale": scale,
            "unseen": projector_across(steady.frame[1:] / scale),
        }
        fields["targets"] = [Struct("target_search", search)]
    return fields


def _planning(governor: Governor) -> dict[str, Field]:
    design, prediction = governor.design, governor.design.prediction
    if not isinstance(governor, CommandGovernor) and prediction.width == 1:
        return {
            "way_point_count": len(design.way_points),
            "way_points": np.array(design.way_points),
        }
    fields: dict[str, Field] = {
        "rest_gain": design.rest[0],
        "rest_origin": design.rest[1],
        "equivalent_command": design.equivalent_command,
    }
    if isinstance(governor, CommandGovernor):
        fields["whole_plan"] = [_planner(governor.planner)]
        fields["feedback"] = governor.feedback if governor.feedback.any() else np.zeros(0)
    else:
        transient, steady = slice(prediction.transient), slice(prediction.transient, None)
        fields["by_transient"] = _entrance(design, design.region, transient)
        fields["by_fixed_transient"] = _entrance(design, design.home, transient)
        fields["by_steady"] = _entrance(design, design.region, steady)
    return fields


def _entrance(design: Design, region: Region | None, part: slice) -> list[Struct]:
    count, command = len(design.A), design.prediction.command
    directions = np.eye(count + command.shape[1])[:, count:][:, part]
    if region is None or not directions.size:
        return []
    planner = Planner(region, directions, np.eye(directions.shape[1]))
    per_command = directions @ np.linalg.pinv(command[:, part])
    return [Struct("entrance", {"by": _planner(planner), "per_command": per_command})]


def _planner(planner: Planner) -> Struct:
    fields: dict[str, Field] = {
        "size": planner.moves.shape[1],
        "watches_all": int(len(planner.region) <= ROWS_PER_ROUND),
        "set": [region_struct(planner.region)],
        "moves": planner.moves,
        "coordinates": planner.coordinates,
        "scattered": planner.draws(),
    }
    return Struct("planner", fields)


def _most(values: Iterable[int]) -> int:
    return max([1, *values])


def _sized(name: str, fields: dict[str, Any]) -> CLaw:
    """The law, with the lengths of its local arrays and of its work."""
    parts = list(Struct("design", fields).parts())

    def every(kind: str) -> list[Any]:
        return [part.fields for part in parts if part.kind == kind]

    planners, repeated = every("planner"), every("repeated_rows")
    unknowns = 1 + _most(planner["size"] for planner in planners)
    pool = 4 * unknowns + 64 if planners else 0
    watched = (p["set"][0].fields["numbers"] for p in planners if not p["watches_all"])
    # As reach() lays it out: a QP's memory, then two bits for each row.
    work = pool * (unknowns + 2) + 2 * unknowns**2 + _most(watched) // 32 + 1 if planners else 1
    variables = [2 * limit["value"].fields["outputs"] for limit in every("repeated_limit")]
    variables += [f["value"].fields["outputs"] + f["weight_count"] for f in every("factored_rows")]
    widths = (region["width"] - 1 for region in every("region"))
    settings = {
        "MAX_POINT": _most([fields["states"] + fields["plan_size"], *widths]),
        "MAX_REFERENCES": fields["references"],
        "MAX_UNKNOWNS": unknowns,
        "MAX_DEGREE": _most(block["degree"] for block in every("block")),
        "MAX_MONOMIALS": _most(rows["monomials"] for rows in every("monomial_rows")),
        "MAX_VARIABLES": 1 + _most(variables),
        "MAX_LIMITS": _most(rows["limit_count"] for rows in repeated),
        "MAX_RANKS": _most(sum(k.fields["rank"] for k in rows["limits"]) for rows in repeated),
        **{
            f"{kind.upper()}_ROWS": int(bool(every(f"{kind}_rows")))
            for kind in ("monomial", "factored", "hull", "repeated")
        },
        "PLANS": int(bool(planners)),
        "SEVERAL_REFERENCES": int("targets" in fields),
        "RESUMES": 0,
    }
    passes = PASSES_WITH_QPS if planners else PASSES_ALONG_A_LINE
    sets = Struct("design", {**fields, "pool_size": pool, "most_passes": passes})
    return CLaw(name, sets, settings, work)


def _predictive(governor: PredictiveGovernor) -> CLaw:
    prover = governor.prover
    tape, atlas = prover.tape, prover.atlas
    fields: dict[str, Field] = {
        "states": tape.read,
        "references": tape.commands,
        "station_count": len(atlas.charts),
        "cell_count": len(prover.cells),
        "budget": int(atlas.budget),
        "sliding": int(governor.sliding),
        "margin": float(governor.margin),
        "pace": float(atlas.effort.pace),
        "period": float(tape.period),
        "loop": [tape_struct(tape, atlas.scales)],
        "charts": [chart_struct(chart, tape) for chart in atlas.charts],
        "flowing": tape.flowing,
        "stations": atlas.commands,
        "strides": atlas.strides,
        "weights": governor.metric,
        "ends": atlas.ends,
        # One more number, so that there is a table even with no parameter and no disturbance.
        "cells": np.append(prover.cells, 0.0),
        "error": np.zeros(0) if prover.error is None else prover.error,
        "nominal": tape.nominal,
        "half": tape.half,
        "first_target": governor.design.home_target,
    }
    inputs, affine = tape.states + tape.commands + len(tape.lower), 1 + tape.parameter_count
    settings = {
        "MAX_STATES": tape.states,
        "MAX_INPUTS": inputs,
        "MAX_LIMITS": len(tape.limits),
        "MAX_REFERENCES": tape.commands,
        "MAX_UNKNOWNS": tape.commands,
        "USED_KINDS": sum(1 << kind for kind in set(tape.operations["kind"].tolist())),
        "SEVERAL_REFERENCES": int(tape.commands > 1),
        "RESUMES": 0,
    }
    section = tape.states * (affine * (affine + 1) // 2 + tape.states)
    work = header_for(True).enums["REST"] + inputs + section + memory_size(tape)
    return CLaw("predictive", Struct("design", fields), settings, work)
