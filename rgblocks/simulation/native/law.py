"""The scalar governor's C, loaded, with one design's sets as its data."""

from __future__ import annotations

import ctypes
import weakref

from rgblocks.building.cache import library
from rgblocks.governors import Design, Governor
from rgblocks.governors.c_law import (
    design_struct,
    is_plain_scalar,
    law_sizes,
    law_source,
    work_size,
)
from rgblocks.simulation.governing import Sensing
from rgblocks.simulation.native.structs import Pinned

# Room enough for most designs, so that they share one build.
_ROOM = {
    "MAX_POINT": 16,
    "MAX_DEGREE": 6,
    "MAX_MONOMIALS": 512,
    "MAX_OUTPUTS": 64,
    "MAX_POLYNOMIALS": 256,
}
# A design with larger local arrays than this could overflow a thread's stack.
_MAX_LOCAL_NUMBERS = 20_000

_laws: weakref.WeakKeyDictionary[Design, NativeLaw | None] = weakref.WeakKeyDictionary()


class NativeLaw:
    """`fields` are the law's part of an rg_governing."""

    def __init__(self, design: Design, sizes: dict[str, int]) -> None:
        source = law_source(sizes) + "\nlaw *const rg_laws[] = {law_reset, law_step};\n"
        reset, step = (ctypes.c_void_p * 2).in_dll(library({"law.c": source}, "law.c"), "rg_laws")
        self._pinned = Pinned()
        sets = self._pinned.structs([design_struct(design)])
        self.fields = {"sets": sets, "reset": reset, "step": step, "work_size": work_size(design)}


def native_law(governor: Governor, sensing: Sensing) -> NativeLaw | None:
    """None for a governor that has to be called in Python."""
    if not is_plain_scalar(governor):
        return None
    design, ports = governor.design, sensing.ports
    shape = (len(design.A), design.prediction.width, len(design.prediction.shift))
    if len(ports.v) > 1 or shape != (sensing.states, 1, ports.plan_size):
        return None
    if design not in _laws:
        sizes = {name: max(size, _ROOM[name]) for name, size in law_sizes(design).items()}
        fits = (sizes["MAX_DEGREE"] + 2) * sizes["MAX_MONOMIALS"] <= _MAX_LOCAL_NUMBERS
        _laws[design] = NativeLaw(design, sizes) if fits else None
    return _laws[design]
