"""Score the textbook loops, or those named: python benchmarks/score_loops.py [NAME...].

Each file in loops/ has `build()`, the `output(run)` that should settle, and these constants:
the loop rests at the reference START, STEP is one that it can reach and FAR one that it cannot.
BEST_REACH and BEST_SETTLING are those of an unproved governor that predicts with the true
equations at sampled parameters; for some loops BEST_REACH is the steady-state bound.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import itertools
import runpy
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import rgblocks as rg

LOOPS = {path.stem: path for path in sorted((Path(__file__).parent / "loops").glob("*.py"))}
BAND = 0.02
Loop = dict[str, Any]


@dataclass
class Score:
    """`reach` and `settling` are the worst over the parameters, as multiples of the best."""

    method: str
    rows: int
    compile_seconds: float
    step_seconds: float
    period: float
    safe: bool
    disturbed: bool
    reach: float | None
    settling: float

    @property
    def verdict(self) -> str:
        if not self.safe:
            return "UNSAFE"
        if self.reach is not None and self.reach < (0.8 if self.disturbed else 0.9):
            return "short"
        return "ok" if self.settling <= 1.5 else "slow"

    def __str__(self) -> str:
        cells = (
            f"{self.method}, {self.rows:,}" if self.rows else self.method,
            f"{self.compile_seconds:.1f}",
            f"{1e3 * self.step_seconds:.2f} of {1e3 * self.period:g}",
            "" if self.reach is None else f"{self.reach:.2f}",
            f"{self.settling:.2f}",
            self.verdict,
        )
        return " | ".join(cells)


def score(name: str) -> Score:
    loop = runpy.run_path(str(LOOPS[name]))
    diagram, began = loop["build"](), time.process_time()
    model = diagram.compile()
    compile_seconds = time.process_time() - began
    disturbed = any(block.disturbances for block in diagram.blocks.values())
    ranges, safe, reaches, settling = model.parameters, True, [], []
    corners = [dict(zip(ranges, ends, strict=True)) for ends in itertools.product(*ranges.values())]
    for point, r, mode in itertools.product(
        [{}, *corners] if ranges else [{}],
        [key for key in ("STEP", "FAR") if loop[key] is not None],
        ["none", "adversarial"] if disturbed else ["none"],
    ):
        run = model.simulate(loop["T_END"], parameters=point, reference=loop[r], disturbances=mode)
        safe = safe and not run.violated and not run.broken_assumptions
        if mode == "none" and r == "STEP":
            settling.append(settling_time(loop, run) / loop["BEST_SETTLING"])
        elif mode == "none":
            reaches.append(reach(loop, run))
    return Score(
        method=model.moas.method,
        rows=model.moas.rows,
        compile_seconds=compile_seconds,
        step_seconds=step_seconds(loop, model),
        period=model.dt,
        safe=safe,
        disturbed=disturbed,
        reach=min(reaches, default=None),
        settling=max(settling),
    )


def settling_time(loop: Loop, run: rg.Run) -> float:
    band = BAND * np.linalg.norm(np.subtract(loop["STEP"], loop["START"]))
    if np.linalg.norm(run["gov.v"][-1] - loop["STEP"]) > band:
        return np.inf
    y = np.reshape(loop["output"](run), (len(run.t), -1))
    outside = np.flatnonzero(np.linalg.norm(y - y[-1], axis=1) > band)
    return run.t[outside[-1] + 1] if outside.size else 0.0


def reach(loop: Loop, run: rg.Run) -> float:
    way, best, got = (
        np.subtract(end, loop["START"])
        for end in (loop["FAR"], loop["BEST_REACH"], run["gov.v"][-1])
    )
    return np.dot(got, way) / np.dot(best, way)


def step_seconds(loop: Loop, model: rg.Model) -> float:
    """A predictive step's cost varies, so its tail counts. Other laws are timed while limited."""
    law, times = type(model.governor()), []
    plain, predictive = law.step, model.moas.method == "predictive"

    def timed(governor: Any, x: Any, r: Any) -> Any:
        began = time.process_time()
        v = plain(governor, x, r)
        times.append(time.process_time() - began)
        return v

    t_end = loop["T_END"] if predictive else 100 * model.dt
    with mock.patch.object(law, "step", timed):
        model.simulate(t_end, reference=loop["FAR"] or loop["STEP"], engine="python")
    return np.quantile(times, 0.99) if predictive else np.mean(times)


def main(names: list[str]) -> None:
    for name in set(names) - set(LOOPS):
        sys.exit(f"There is no loop {name!r}. Choose from {', '.join(LOOPS)}.")
    print("| loop | set, rows | compile, s | step of the period, ms | reach | settling | verdict |")
    print("|---|---|---|---|---|---|---|")
    for name in names or LOOPS:
        try:
            row = str(score(name))
        except rg.RgblocksError as error:
            row = f"| | | | | refused: {type(error).__name__}"
        print(f"| {name} | {row} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
