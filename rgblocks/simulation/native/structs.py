"""The runtime's structs and enums, for Python."""

from __future__ import annotations

import functools
from typing import Any

from rgblocks.building.structs import Header
from rgblocks.simulation.native.sources import shared_files


@functools.cache
def runtime_header() -> Header:
    files = shared_files()
    return Header(files["law.h"] + files["runtime.h"])


def c_types() -> dict[str, Any]:
    return runtime_header().types


def c_enums() -> dict[str, int]:
    return runtime_header().enums
