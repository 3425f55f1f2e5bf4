"""A governor's law in C, loaded, with its sets as data."""

from __future__ import annotations

import ctypes
from typing import Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from rgblocks.building.cache import library
from rgblocks.building.structs import Field, Pinned
from rgblocks.governors import Governor
from rgblocks.governors.c.laws import CLaw, c_law, is_plain
from rgblocks.governors.c.source import header_for, law_source
from rgblocks.governors.follower import Follower
from rgblocks.simulation.dense import Array
from rgblocks.simulation.governing import Sensing
from rgblocks.simulation.native.structs import c_types

# Room enough for most designs, and every kind of row, so that they share one build.
_ROOM = {
    "MAX_POINT": 48,
    "MAX_REFERENCES": 6,
    "MAX_UNKNOWNS": 32,
    "MAX_DEGREE": 8,
    "MAX_MONOMIALS": 512,
    "MAX_VARIABLES": 128,
    "MAX_LIMITS": 32,
    "MAX_RANKS": 512,
    "MAX_STATES": 12,
    "MAX_INPUTS": 32,
    "USED_KINDS": 2**16 - 1,
    **dict.fromkeys(("MONOMIAL_ROWS", "FACTORED_ROWS", "HULL_ROWS", "REPEATED_ROWS", "RESUMES"), 1),
}
# Local arrays that are this many times longer could overflow a thread's stack.
_MOST_ROOM = 6
_LAW = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 5)


class NativeLaw:
    """`fields` are the law's part of an rg_governing."""

    def __init__(self, law: CLaw, follows: bool) -> None:
        settings = {name: max(size, _ROOM.get(name, 0)) for name, size in law.settings.items()}
        predictive = law.name == "predictive"
        if predictive or settings["PLANS"]:
            settings["SEVERAL_REFERENCES"] = 1
        names = ["law_reset", "law_step", "law_resume"]
        names += [] if predictive else ["follower_step", "follower_resume"]
        source = law_source(law.name, settings)
        source += f"\nlaw *const rg_laws[] = {{{', '.join(names)}}};\n"
        found = (ctypes.c_void_p * len(names)).in_dll(
            library({"law.c": source}, "law.c"), "rg_laws"
        )
        addresses = [address or 0 for address in found]
        reset, step, resume = (0, *addresses[3:]) if follows else addresses[:3]
        self._pinned = Pinned(header_for(predictive))
        self._sets = self._pinned.struct(law.sets)
        if not predictive:
            self._sets.most_passes = 2**31 - 1  # as in Python, a step takes what it needs
        self.fields: dict[str, Field] = {
            "sets": ctypes.addressof(self._sets),
            "reset": reset,
            "step": step,
            "resume": resume,
            "work_size": law.work,
        }


class Stepper:
    """A loaded law with a memory of its own, outside of any run."""

    def __init__(self, law: NativeLaw, governor: Governor) -> None:
        self._law, self._fields = law, cast(dict[str, int], law.fields)
        self.plan, self.target = (
            np.zeros(len(governor.design.prediction.shift)),
            governor.target * 0,
        )
        self._arrays = (
            self.plan,
            self.target,
            self.target * 0,
            np.zeros(self._fields["work_size"]),
        )
        self._memory = c_types()["law_memory"](*(array.ctypes.data for array in self._arrays))

    def update(
        self, law: Literal["reset", "step"], x: ArrayLike, r: ArrayLike
    ) -> tuple[int, Array]:
        """The status, and v."""
        state, v = np.append(x, 0.0), np.zeros(len(self.target))
        arrays = (state, v + np.asarray(r, float), v)
        status = _LAW(self._fields[law])(
            self._fields["sets"], ctypes.addressof(self._memory), *(a.ctypes.data for a in arrays)
        )
        return status, v


def native_law(governor: Governor, sensing: Sensing) -> NativeLaw | None:
    """None for a governor that has to be called in Python."""
    if not is_plain(governor):
        return None
    design, ports = governor.design, sensing.ports
    shape = (len(design.A), design.prediction.width, len(design.prediction.shift))
    return loaded(governor) if shape == (sensing.states, len(ports.v), ports.plan_size) else None


def loaded(governor: Governor) -> NativeLaw | None:
    """A plain governor's law; None if it is too large."""
    law = c_law(governor)
    if any(size > _MOST_ROOM * _ROOM.get(name, 1) for name, size in law.settings.items()):
        return None
    return NativeLaw(law, isinstance(governor, Follower))
