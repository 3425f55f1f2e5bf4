"""Timing, and one line of the results."""

import contextlib
import io
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


def cpu_seconds() -> float:
    """Of this process, and of any compiler that it has run."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def best_time(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The least of a few timings, and the result. What the work prints is dropped."""
    times = []
    for _ in range(repeats):
        with contextlib.redirect_stdout(io.StringIO()):
            start = cpu_seconds()
            result = work()
            times.append(cpu_seconds() - start)
    return min(times), result


def in_turns(
    first: Callable[[], Any], second: Callable[[], Any], turns: int = 4
) -> tuple[float, float]:
    """The least time of each, taken alternately so that both meet the same load."""
    pairs = [(best_time(first, 2)[0], best_time(second, 2)[0]) for _ in range(turns)]
    return min(a for a, _ in pairs), min(b for _, b in pairs)


def shown(seconds: float) -> str:
    unit, size = next(
        (u, s) for u, s in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 0)) if seconds >= s
    )
    return f"{seconds / (size or 1e-9):.3g} {unit}"


@dataclass
class Result:
    work: str
    ours: str
    other: str
    ratio: str
    target: str
    met: bool
    accuracy: str

    def __str__(self) -> str:
        target = self.target + ("" if self.met else " (missed)")
        cells = (self.work, self.ours, self.other, self.ratio, target, self.accuracy)
        return f"| {' | '.join(cells)} |"


def faster(
    work: str, ours: float, name: str, other: float, target: float | None, accuracy: str
) -> Result:
    ratio = other / ours
    return Result(
        work,
        shown(ours),
        f"{name}: {shown(other)}",
        f"{ratio:,.{int(ratio < 100)}f}x",
        "" if target is None else f"{target:g}x",
        target is None or ratio >= target,
        accuracy,
    )
