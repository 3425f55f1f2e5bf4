"""One step of a governor, over the steps of a recovery from 14 deg in which it holds v back."""

import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from measure import Result, best_time, faster, shown

from rgblocks.diagrams import aircraft, aircraft_safe

START = np.array([np.radians(14), 0.0])
STEPS = 53

# It prints each step's time, as the best of five trials of ROUNDS, then the commands.
DRIVER = """
#include <stdio.h>
#include <time.h>
#include "governor.h"
static const double x[][2] = {STATES};
int main(void) {
    static rg_governor governor, twin, before;
    enum { COUNT = sizeof x / sizeof x[0] };
    double v[COUNT];
    rg_reset(&governor, x[0], 0, v);
    for (int k = 1; k < COUNT; k++) {
        double best = 1e9;
        before = governor;
        for (int trial = 0; trial < 5; trial++) {
            clock_t start = clock();
            for (int i = 0; i < ROUNDS; i++) twin = before, rg_step(&twin, x[k], 0, v + k);
            double each = (double)(clock() - start) / CLOCKS_PER_SEC / ROUNDS;
            if (each < best) best = each;
        }
        governor = twin;
        printf("%g ", best);
    }
    for (int k = 0; k < COUNT; k++) printf("%.17g ", v[k]);
}
"""


def _recovery(model: Any, steps: int) -> tuple[Any, Any, Any]:
    """The states, the commands and each step's time."""
    governor, A, B = model.governor(), model.A, model.B
    states, commands, times = [START], [governor.reset(START, 0.0)], []
    for _ in range(steps):
        states.append(A @ states[-1] + B @ commands[-1])
        start = time.process_time()
        commands.append(governor.step(states[-1], 0.0))
        times.append(time.process_time() - start)
    return np.array(states), np.ravel(commands), times


def _by_halving(model: Any, states: Any, commands: Any) -> Any:
    """On the same rows, with nothing but the evaluation inside the loop."""
    region = model._compiled.certificate.sets.fixed_reference
    (block,) = region.blocks
    H, scale = block.matrix, np.diag(region.frame[1:])
    exponents = np.array([[m.count(i) for i in range(3)] for m in block.basis.monomials])
    found = []
    for x, previous in zip(states[1:], commands, strict=False):
        z, low, high = np.append(x, 0.0) * scale, 0.0, 1.0
        for _ in range(30):
            middle = (low + high) / 2
            z[2] = (1 - middle) * 0.98 * previous * scale[2]
            if (H @ np.prod(z**exponents, axis=1)).max() <= 0:
                low = middle
            else:
                high = middle
        found.append((1 - low) * 0.98 * previous)
    return np.array(found)


def _in_c(model: Any, states: Any, flags: list[str], rounds: int) -> list[Any]:
    """Each step's time, and the commands."""
    with tempfile.TemporaryDirectory() as folder:
        model.export_c(folder)
        rows = ", ".join(f"{{{a!r}, {b!r}}}" for a, b in states.tolist())
        Path(folder, "time.c").write_text(DRIVER.replace("{STATES}", f"{{{rows}}}"))
        build = ["cc", *flags, f"-DROUNDS={rounds}", "governor.c", "time.c", "-o", "time"]
        subprocess.run(build, cwd=folder, check=True)
        printed = np.array(subprocess.check_output([f"{folder}/time"]).split(), dtype=float)
    return np.split(printed, [len(states) - 1])


def results() -> Iterator[Result]:
    model = aircraft.build().compile()
    states, commands, _ = _recovery(model, STEPS)
    ours = min(sum(_recovery(model, STEPS)[2]) for _ in range(50)) / STEPS
    seconds, halved = best_time(lambda: _by_halving(model, states, commands), 30)
    gap = np.abs(halved - commands[1:]).max()
    assert gap < 1e-7
    other = ("30 halvings in NumPy", seconds / STEPS)
    yield faster("scalar step, Python", ours, *other, 5, f"v within {gap:.0e}")
    for flags in (["-O2"], ["-O2", "-march=native"]):
        times, found = _in_c(model, states, flags, 2000)
        ours = times.mean()
        gap = np.abs(found - commands).max()
        assert gap < 1e-9
        yield faster(
            f"scalar step, C ({' '.join(flags)})", ours, *other, 100, f"v within {gap:.0e}"
        )

    safe = aircraft_safe.build().compile()
    recoveries = [_recovery(safe, 100) for _ in range(10)]
    slowest = float(np.percentile([times for _, _, times in recoveries], 99))
    settled = 0.01 * (np.flatnonzero(np.abs(recoveries[0][0][:, 0]) > np.radians(0.1))[-1] + 1)
    work = "extended governor step in Python, 99th percentile"
    ratio, accuracy = f"{0.01 / slowest:.3g}x", f"settles in {settled:.2f} s"
    yield Result(work, shown(slowest), "its period: 10 ms", ratio, "1x", slowest < 0.01, accuracy)
    states, commands, _ = recoveries[0]
    times, found = _in_c(safe, states, ["-O2"], 4)
    gap = np.abs(found - commands).max()
    assert gap < 1e-6
    ours, work = (
        float(np.percentile(times, 99)),
        "extended governor step in C (-O2), 99th percentile",
    )
    yield faster(work, ours, "Python", slowest, 10, f"v within {gap:.0e}")
