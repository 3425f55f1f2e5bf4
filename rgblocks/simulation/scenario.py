"""What one run is asked to do."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from rgblocks.errors import InputError, require_choice, unknown_name
from rgblocks.modeling.clock import duration
from rgblocks.modeling.uncertain import as_array, finite_number

EXPLICIT_SOLVERS = ("auto", "DOP853")
SOLVERS = (*EXPLICIT_SOLVERS, "Radau", "BDF", "LSODA")
DRAWS = ("random", "adversarial", "none")


def _is_plain(value: object) -> bool:
    """A finite float needs none of the slower checks."""
    return type(value) is float and math.isfinite(value)


def start_values(given: Any, what: str) -> Any:
    """A number or a list of them, for a state or an input to start from."""
    if _is_plain(given):
        return given
    values = as_array(given, what)
    if values.dtype == object:
        raise InputError(f"{what} cannot be uncertain. Give numbers, or make it the block's x0.")
    return values.tolist()


@dataclass(frozen=True)
class Scenario:
    """The arguments of `Model.simulate`, checked."""

    t_end: float
    x0: Mapping[str, Any] = field(default_factory=dict)
    parameters: Mapping[str, float] = field(default_factory=dict)
    seed: int = 0
    dt: float | None = None
    disturbances: str | Mapping[str, Any] = "random"
    solver: str = "auto"
    rtol: float = 1e-9
    atol: float = 1e-14
    max_step: float | None = None

    def __post_init__(self) -> None:
        for name in ("t_end", "dt", "max_step"):
            time = getattr(self, name)
            if not (_is_plain(time) and time > 0) and (time is not None or name == "t_end"):
                duration(time, name)
        require_choice("solver", self.solver, SOLVERS)
        if not isinstance(self.disturbances, Mapping):
            require_choice("disturbances", self.disturbances, DRAWS)
        if not isinstance(self.seed, numbers.Integral) or self.seed < 0:
            raise InputError(f"seed is {self.seed!r}. Give a whole number of 0 or more.")
        if not 1e-13 <= finite_number(self.rtol, "rtol") < 1:
            raise InputError(f"rtol is {self.rtol!r}. Give 1e-13 <= rtol < 1.")
        if finite_number(self.atol, "atol") <= 0:
            raise InputError(f"atol is {self.atol!r}. Give a number above 0.")
        for name in ("x0", "parameters"):
            given = getattr(self, name)
            if not isinstance(given, Mapping):
                raise InputError(f"{name} is {given!r}. Give a dict by name.")
        x0 = {k: start_values(v, f"x0[{k!r}]") for k, v in self.x0.items()}
        values = {k: finite_number(v, f"Parameter {k!r}") for k, v in self.parameters.items()}
        plain: dict[str, Any] = {"x0": x0, "parameters": values, "seed": int(self.seed)}
        for name in ("t_end", "dt", "rtol", "atol", "max_step"):
            plain[name] = getattr(self, name) and float(getattr(self, name))
        for name, value in plain.items():
            object.__setattr__(self, name, value)

    @classmethod
    def of(cls, t_end: float, settings: Mapping[str, Any]) -> Scenario:
        known = [entry.name for entry in fields(cls)][1:]
        for name in settings.keys() - known:
            raise unknown_name("A run", "setting", name, known)
        return cls(t_end, **{name: value for name, value in settings.items() if value is not None})
