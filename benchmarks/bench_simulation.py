"""Simulation against the peers at equal accuracy, and sweeps against single runs."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from measure import Result, best_time, faster, in_turns, shown
from peers import PEERS, PERIOD, STEPS, Attempt, Loop
from scipy.integrate import solve_ivp

import rgblocks as rg
from rgblocks import blocks
from rgblocks.diagrams import aircraft

ACCURACY = 1e-9
START = np.radians(14)


def _lift(alpha: float) -> float:
    return 2.5e5 + 8.6e6 * alpha - 4.35e7 * alpha**3


AIRCRAFT = Loop(
    [START, 0.0],
    lambda x, u: [x[1], (40 * u - 8 * _lift(x[0])) / 4.5e6],
    lambda x, v: -5.2e7 * (x[0] - v) - 7.6e6 * x[1] + 0.2 * _lift(x[0]),
    lambda k, x: START * 0.97**k,
)
VAN_DER_POL = Loop(
    [2.0, 0.0],
    lambda x, u: [x[1], 2 * (1 - x[0] ** 2) * x[1] - x[0] + u],
    lambda x, held: held,
    lambda k, x: -4 * x[0] - x[1],
)


def _aircraft() -> rg.Diagram:
    decay = blocks.DifferenceEquation(lambda t, x, u: 0.97 * x, [START], PERIOD, input_width=0)
    d = aircraft.build(estimator="ideal", governor=False).replace("r", decay)
    d.constraints.clear()  # the peers do not search for extremes between samples either
    return d


def _van_der_pol() -> rg.Diagram:
    d = rg.Diagram("van der Pol")
    plant = d.add("plant", blocks.ODE(lambda t, x, u: VAN_DER_POL.plant(x, u[0]), VAN_DER_POL.x0))
    plant >> d.add("pd", blocks.StateFeedback([4, 1], dt=PERIOD)) >> plant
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


def _with_rgblocks(build: Callable[[], rg.Diagram], signal: str) -> Iterator[Attempt]:
    """The peers' times include building their diagram, so ours include compiling it."""
    for rtol in (1e-6, 1e-8, 1e-10):
        yield (
            f"rtol {rtol:g}",
            lambda rtol=rtol: build().compile().simulate(5.0, rtol=rtol)[signal][:STEPS],
        )


def _fastest_accurate(attempts: Iterator[Attempt], exact: Any, repeats: int) -> Attempt:
    accurate = []
    for label, attempt in attempts:
        seconds, found = best_time(attempt, repeats)
        if np.abs(found - exact).max() <= ACCURACY:
            accurate.append((seconds, label, attempt))
    return min(accurate, key=lambda entry: entry[0])[1:]


def results() -> Iterator[Result]:
    chosen = {}
    for work, loop, build, signal in (
        ("aircraft, 5 s", AIRCRAFT, _aircraft, "plant.alpha"),
        ("Van der Pol, 5 s", VAN_DER_POL, _van_der_pol, "plant.y[0]"),
    ):
        exact = _exact(loop)
        setting, ours = _fastest_accurate(_with_rgblocks(build, signal), exact, 5)
        accuracy = f"{setting}: error {np.abs(ours() - exact).max():.0e}"
        for name, attempts in PEERS.items():
            label, chosen[work, name] = _fastest_accurate(attempts(loop), exact, 2)
            mine, theirs = in_turns(ours, chosen[work, name])
            yield faster(work, mine, f"{name} ({label})", theirs, 10, accuracy)

    model = aircraft.build(estimator="ideal").compile()
    assert not model.simulate(5.0).constraints["elevator"].violated_at_samples
    single, other = in_turns(lambda: model.simulate(5.0), chosen["aircraft, 5 s", "pathsim"])
    yield faster("governed aircraft, 5 s", single, "pathsim, ungoverned", other, 5, "limits kept")

    cases = {"samples": 1000, "ranges": {"plant.alpha": (np.radians(5), START)}}
    batched, sweep = best_time(lambda: model.sweep(5.0, workers=1, **cases), 2)
    alone, peaks = best_time(
        lambda: [sweep.replay(i).constraints["elevator"].max for i in range(1000)], 1
    )
    gap = np.abs(peaks - sweep.table["elevator max"]).max()
    assert gap < 1.0
    label = f"single runs of {shown(alone / 1000)}"
    yield faster(
        "1,000 governed runs, one process", batched, label, alone, 10, f"peaks within {gap:.0e} N"
    )
