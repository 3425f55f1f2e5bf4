"""Large loops, long chains and long runs; the aircraft's memory; the command's start."""

import itertools
import resource
import subprocess
import sys
import tracemalloc
from collections.abc import Iterator
from typing import Any

import numpy as np
from measure import Result, best_time, shown
from scipy.linalg import expm
from scipy.stats import gamma

import rgblocks as rg
from rgblocks import blocks
from rgblocks.diagrams import aircraft

STATES, PARAMETERS, PERIOD, PUSH = 20, 10, 0.1, 0.005


class Large:
    """Ten masses in a line, each limited, with a cubic load that sums ten uncertain springs."""

    def __init__(self) -> None:
        stiffness = 8 * np.eye(10) - 3 * np.eye(10, k=1) - 3 * np.eye(10, k=-1)
        self.A = np.block([[np.zeros((10, 10)), np.eye(10)], [-stiffness, -2 * np.eye(10)]])
        self.B = np.vstack(
            [np.zeros((10, 2)), np.column_stack([stiffness.sum(axis=1), np.eye(10)[0]])]
        )
        self.stretch = np.eye(10, STATES) - 0.5 * np.eye(10, STATES, k=1)

    def diagram(self) -> rg.Diagram:
        d = rg.Diagram("large")
        plant = d.add("plant", blocks.StateSpace(self.A, self.B, np.eye(STATES)))
        (
            d.add("r", blocks.Constant(1.0))
            >> d.add("gov", blocks.ReferenceGovernor(dt=PERIOD))
            >> plant.u[0]
        )
        d.add("w", blocks.Disturbance(-PUSH, PUSH)) >> plant.u[1]
        springs = [rg.Uncertain(1.0, rel=0.2, name=f"k{i}") for i in range(PARAMETERS)]
        d.constrain("travel", plant.y, -1, 1)
        d.constrain(
            "load", np.array(springs) @ (self.stretch @ plant.y) ** 3 + plant.y[10], -0.5, 0.5
        )
        return d

    def admissible(self, z: Any) -> Any:
        """At all 1,024 corners and 4 times a period, with the push held at either bound."""
        corners = np.array(list(itertools.product((0.8, 1.2), repeat=PARAMETERS))).T
        move = expm(np.vstack([np.hstack([self.A, self.B]), np.zeros((2, 22))]) * PERIOD / 4).T
        kept = np.ones(len(z), dtype=bool)
        for push in (-PUSH, PUSH):
            state = np.column_stack([z, np.full(len(z), push)])
            for _ in range(400):
                x = state[kept, :STATES]
                load = (x @ self.stretch.T) ** 3 @ corners + x[:, 10:11]
                kept[kept] = (np.abs(x).max(axis=1) <= 1) & (np.abs(load).max(axis=1) <= 0.5)
                state = state @ move
        return kept


def _alone(*job: str) -> list[float]:
    """What this file prints as a script, which gives a job a process of its own."""
    return list(map(float, subprocess.check_output([sys.executable, __file__, *job]).split()))


def _peak_megabytes() -> float:
    # On Linux ru_maxrss would start at the parent's peak.
    try:
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1e3
    except OSError:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _chain(length: int) -> rg.Diagram:
    d = rg.Diagram("chain")
    signal = d.add("r", blocks.Constant(1.0))
    for i in range(length):
        signal >>= d.add(f"lag{i}", blocks.TransferFunction([1], [1, 1]))
    return d


def _growth(work: str, job: str, small: int) -> Result:
    times, peaks, errors = zip(
        *(_alone(job, str(size)) for size in (small, 10 * small)), strict=True
    )
    error = max(errors)
    assert error < 1e-8
    ratios = (times[1] / times[0], peaks[1] / peaks[0])
    ours, other = (f"{shown(times[i])}, {peaks[i]:.3g} MB" for i in (1, 0))
    ratio = f"{ratios[0]:.3g}x, {ratios[1]:.3g}x"
    return Result(
        work,
        ours,
        f"a tenth: {other}",
        ratio,
        "at most 15x",
        max(ratios) <= 15,
        f"error {error:.0e}",
    )


def _run_chain(length: int) -> float:
    run = _chain(length).compile().simulate(2.0, dt=0.1, engine="python")
    return float(np.abs(run["lag2.y"] - gamma.cdf(run.t, 3)).max())


def _run_samples(count: int) -> float:
    run = _chain(1).compile().simulate(count * 1e-3, dt=1e-3, engine="python")
    return float(np.abs(run["lag0.y"] - gamma.cdf(run.t, 1)).max())


def results() -> Iterator[Result]:
    seconds, megabytes = _alone("aircraft")
    met = seconds <= 2 and megabytes <= 500
    yield Result(
        "first compile of the aircraft",
        f"{shown(seconds)}, {megabytes:.0f} MB",
        "",
        "",
        "2 s, 500 MB",
        met,
        "",
    )

    large = Large()
    model, rng = large.diagram().compile(), np.random.default_rng(0)
    rest = rng.uniform(-0.8, 0.8, (600, 1)) * np.append(np.repeat([1, 0], 10), 1)
    z = rest + rng.uniform(0, 0.3, (600, 1)) * rng.standard_normal((600, STATES + 1))
    inside, truth = model.moas.contains(z[:, :STATES], z[:, STATES:]), large.admissible(z)
    assert not (inside & ~truth).any()
    assert model.verify(points=16).ok
    seconds, megabytes = _alone("large")
    accuracy = (
        f"none unsafe; holds {inside.sum()} of the {truth.sum()} points that brute force accepts"
    )
    met = seconds <= 10 and megabytes <= 1000
    work = "20 states, degree 3, 10 parameters, disturbed"
    yield Result(work, f"{shown(seconds)}, {megabytes:.0f} MB", "", "", "10 s, 1 GB", met, accuracy)

    yield _growth("a chain of 1,000 blocks: build, compile, run", "chain", 100)
    yield _growth("100,000 samples", "samples", 10_000)

    command = [sys.executable, "-X", "importtime", "-m", "rgblocks", "--help"]
    seconds, done = best_time(lambda: subprocess.run(command, capture_output=True, text=True), 5)
    light = "numpy" not in done.stderr and "sympy" not in done.stderr
    yield Result("`rgblocks --help`", shown(seconds), "", "", "no heavy import", light, "")


def main(job: str, size: str = "") -> None:
    if size:
        work = {"chain": _run_chain, "samples": _run_samples}[job]
        work(10)
        seconds, error = best_time(lambda: work(int(size)), 3)
        tracemalloc.start()
        work(int(size))
        print(seconds, tracemalloc.get_traced_memory()[1] / 1e6, error)
    else:
        diagram = aircraft.build() if job == "aircraft" else Large().diagram()
        print(best_time(diagram.compile, 1)[0], _peak_megabytes())


if __name__ == "__main__":
    main(*sys.argv[1:])
