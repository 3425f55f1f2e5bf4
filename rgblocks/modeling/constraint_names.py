"""Giving every constraint a name of its own, since runs and files report them by name."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence

from rgblocks.modeling.system import Constraint


def with_distinct_names(constraints: Sequence[Constraint]) -> list[Constraint]:
    """A name that the user gave stays. An element or a saturation that has it too gives way."""

    def kind(constraint: Constraint) -> str | None:
        if constraint.saturation is not None:
            return "saturation"
        return "element" if constraint.element else None

    taken = {constraint.name for constraint in constraints if kind(constraint) is None}
    distinct = []
    for constraint in constraints:
        if (note := kind(constraint)) is not None:
            numbered = (f"{constraint.name} ({note} {i})" for i in itertools.count(2))
            options = itertools.chain([constraint.name, f"{constraint.name} ({note})"], numbered)
            name = next(option for option in options if option not in taken)
            taken.add(name)
            constraint = dataclasses.replace(constraint, name=name)
        distinct.append(constraint)
    return distinct
