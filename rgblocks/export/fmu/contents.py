"""What an FMU holds, whichever version of FMI it is written in."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

from rgblocks.export.fmu import names

# The start value of what the diagram supplies itself. Hosts write start values back, so it has to
# be one that no user would set; and not every host takes NaN.
UNSET = 1e-300
DEFAULT_STEPS = 1000


@dataclass(frozen=True)
class Variable:
    """A scalar. Its type is that of `start`. An output follows its `inputs` without delay."""

    name: str
    causality: Literal["independent", "input", "parameter", "output"]
    description: str
    _: KW_ONLY
    start: float = 0.0
    unit: str = ""
    lower: float = -math.inf
    upper: float = math.inf
    discrete: bool = False
    inputs: Sequence[int] = ()

    @property
    def type(self) -> str:
        return {bool: "Boolean", int: "Integer"}.get(type(self.start), "Real")


class Variables(list[Variable]):
    """In the order of their value references, under legal and distinct names."""

    def __init__(self) -> None:
        super().__init__()
        self._taken: set[str] = set()
        self.add(Variable("time", "independent", "The host's time", unit="s"))

    def add(self, variable: Variable) -> int:
        """Returns its value reference."""
        name = names.unused(variable.name, self._taken)
        self._taken.add(name)
        unit = names.printable(variable.unit).strip()
        self.append(dataclasses.replace(variable, name=name, unit=unit))
        return len(self) - 1


@dataclass(frozen=True)
class Contents:
    """`engine` is the C file that runs it, and reads `macros`. Each of `units`, compiled apart
    from that, is text that includes some of the `files`. `step` is the step to suggest, in s."""

    variables: Variables
    step: float
    engine: str
    macros: dict[str, object]
    governor_only: bool
    files: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)


def elements(label: str, width: int) -> list[str]:
    return [label] if width == 1 else [f"{label}[{i}]" for i in range(width)]
