"""Simulation against the peers at equal accuracy, and the native engine against the Python one."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from compiled_peers import COMPILED_PEERS
from measure import Result, best_time, faster, in_turns, shown
from peers import PEERS, PERIOD, STEPS, Attempt, Loop
from scipy.integrate import solve_ivp

import rgblocks as rg
from rgblocks import blocks
from rgblocks.diagrams import aircraft, aircraft_safe

ACCURACY = 1e-10
TARGETS = {"diffrax": 2, "CasADi": 4, "numba": None}
START = np.radians(14)


AIRCRAFT = Loop(
    [START, 0.0],
    lambda x, u: (x[1], (40 * u - 8 * (2.5e5 + 8.6e6 * x[0] - 4.35e7 * x[0] ** 3)) / 4.5e6),
    lambda x, v: (
        -5.2e7 * (x[0] - v) - 7.6e6 * x[1] + 0.2 * (2.5e5 + 8.6e6 * x[0] - 4.35e7 * x[0] ** 3)
    ),
    lambda k, x: START * 0.97**k,
)
VAN_DER_POL = Loop(
    [2.0, 0.0],
    lambda x, u: (x[1], 2 * (1 - x[0] ** 2) * x[1] - x[0] + u),
    lambda x, held: held,
    lambda k, x: -4 * x[0] - x[1],
)


def aircraft_diagram() -> rg.Diagram:
    decay = blocks.DifferenceEquation(lambda t, x, u: 0.97 * x, [START], PERIOD, input_width=0)
    return aircraft.build(estimator="ideal", governor=False).replace("r", decay)


def _van_der_pol() -> rg.Diagram:
    d = rg.Diagram("van der Pol")
    plant = d.add("plant", blocks.ODE(lambda t, x, u: VAN_DER_POL.plant(x, u[0]), VAN_DER_POL.x0))
    plant >> d.add("pd", blocks.StateFeedback([4, 1], dt=PERIOD)) >> plant
    d.constrain("swing", plant.y[0], -3, 3)
    return d


def _exact(loop: Loop) -> Any:
    x, first = np.array(loop.x0), []
    for k in range(STEPS):
        first.append(x[0])
        x = solve_ivp(
            lambda t, x, held: loop.rates(x, held),
            (0, PERIOD),
            x,
            "DOP853",
            args=(loop.sample(k, x),),
            rtol=1e-13,
            atol=1e-15,
        ).y[:, -1]
    return np.array(first)


def _fastest_accurate(attempts: Iterator[Attempt], exact: Any, repeats: int) -> Attempt:
    accurate = []
    for label, attempt in attempts:
        seconds, found = best_time(attempt, repeats)
        if np.abs(found - exact).max() <= ACCURACY:
            accurate.append((seconds, label, attempt))
    return min(accurate, key=lambda entry: entry[0])[1:]


def _against_peers(work: str, loop: Loop, diagram: rg.Diagram, signal: str) -> Iterator[Result]:
    """rgblocks is at its default settings, and it alone tracks constraints between samples."""
    exact, model = _exact(loop), diagram.compile()

    def warm() -> Any:
        return model.simulate(5.0)[signal][:STEPS]

    def from_the_diagram() -> Any:
        return diagram.compile().simulate(5.0)[signal][:STEPS]

    # "auto" goes native once the model has been run often enough.
    runs = next(count for count in range(1, 1000) if model.simulate(5.0).engine == "native")
    error = max(np.abs(run() - exact).max() for run in (warm, from_the_diagram))
    assert error <= ACCURACY
    for name, attempts in COMPILED_PEERS.items():
        label, theirs = _fastest_accurate(attempts(loop), exact, 20)
        mine, other = in_turns(warm, theirs, 100)
        accuracy = f"error {error:.0e}; native from run {runs}"
        yield faster(f"{work}, warm", mine, f"{name} ({label})", other, TARGETS[name], accuracy)
    for name, attempts in PEERS.items():
        label, theirs = _fastest_accurate(attempts(loop), exact, 1)
        mine, other = in_turns(from_the_diagram, theirs, 2)
        yield faster(
            f"{work}, from the diagram",
            mine,
            f"{name} ({label})",
            other,
            None,
            f"error {error:.0e}",
        )


def _first_run(tool: str) -> float:
    with tempfile.TemporaryDirectory() as empty:
        command = [sys.executable, Path(__file__).with_name("first_run.py"), tool]
        return float(subprocess.check_output(command, env={**os.environ, "RGBLOCKS_CACHE": empty}))


def _engines(work: str, model: rg.Model, t_end: float) -> Result:
    python, native = (model.simulate(t_end, engine=name) for name in ("python", "native"))
    gap = np.abs(python["plant.alpha"] - native["plant.alpha"]).max()
    mine, other = in_turns(
        lambda: model.simulate(t_end, engine="native"),
        lambda: model.simulate(t_end, engine="python"),
        2,
    )
    return faster(work, mine, "the Python engine", other, None, f"angles within {gap:.0e}")


def results() -> Iterator[Result]:
    yield from _against_peers("aircraft, 5 s", AIRCRAFT, aircraft_diagram(), "plant.alpha")
    yield from _against_peers("Van der Pol, 5 s", VAN_DER_POL, _van_der_pol(), "plant.y[0]")

    turns = [[_first_run(tool) for tool in ("diffrax", "auto", "native")] for _ in range(3)]
    theirs, auto, native = np.min(turns, axis=0)
    for engine, mine in (("auto", auto), ("native", native)):
        work = f'aircraft, first run, `engine="{engine}"`'
        yield faster(work, mine, "diffrax (Dopri8)", theirs, 1, "empty cache")

    model, safe = aircraft.build(estimator="ideal").compile(), aircraft_safe.build().compile()
    yield _engines("governed aircraft, 5 s", model, 5.0)
    yield _engines("`aircraft_safe`, 1.5 s", safe, 1.5)
    cases = {"samples": 1000, "ranges": {"plant.alpha": (np.radians(5), START)}}
    seconds, sweep = best_time(lambda: model.sweep(5.0, workers=1, **cases), 3)
    yield Result(
        "1,000 governed runs, one process",
        shown(seconds),
        "",
        "",
        "",
        True,
        f"{len(sweep.failed)} failed",
    )
    start = time.perf_counter()
    seconds, found = best_time(safe.verify, 1)
    elapsed = time.perf_counter() - start
    work, accuracy = "`verify` on `aircraft_safe`", f"{found.runs} runs"
    ours = f"{shown(elapsed)} on two cores; {shown(seconds)} of CPU"
    yield Result(work, ours, "", "", "3 s", found.ok and elapsed <= 3, accuracy)
