"""The predictive governor's step beside nonlinear MPC in CasADi, at the parameter's corners.

The MPC replaces the controller, and predicts with the nominal plant.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import casadi
import numpy as np
from measure import Result, shown
from scipy.integrate import solve_ivp

import rgblocks as rg
from rgblocks import blocks
from rgblocks.diagrams import cart_pole, reactor

PERIOD, HORIZON = 0.02, 40


@dataclass
class Case:
    """`bounds` and `weights` are for the plant's states, then its input."""

    module: Any
    block: str
    plant: Callable[[float], rg.Block]
    nominal: float
    tracked: int
    reference: float
    bounds: list[tuple[float, float]]
    weights: list[float]
    first_input: float


FREE = (-np.inf, np.inf)
CASES = {
    "cart-pole": Case(
        module=cart_pole,
        block="cart",
        plant=blocks.CartPole,
        nominal=0.2,
        tracked=0,
        reference=0.9,
        bounds=[(-1, 1), FREE, (-0.35, 0.35), FREE, (-10, 10)],
        weights=[5000, 0, 100, 0, 1],
        first_input=0.0,
    ),
    "reactor": Case(
        module=reactor,
        block="tank",
        plant=blocks.StirredTank,
        nominal=5e4,
        tracked=1,
        reference=370.0,
        bounds=[FREE, (300, 400), (250, 350)],
        weights=[0, 1, 1e-4],
        first_input=reactor.JACKET,
    ),
}


def rates(plant: rg.Block, x: Any, u: Any) -> list[Any]:
    states = SimpleNamespace(**{name: x[i] for i, name in enumerate(plant.states)})
    return list(plant.derivative(0.0, states, SimpleNamespace(**{plant.inputs[0]: u})).values())


def mpc(case: Case) -> Callable[[np.ndarray], float]:
    """Multiple shooting with one RK4 step a period, solved by IPOPT from the last answer."""
    plant, count = case.plant(case.nominal), len(case.bounds) - 1
    stages, now = casadi.SX.sym("z", count + 1, HORIZON), casadi.SX.sym("x", count)
    aim = np.append(case.reference * np.eye(count)[case.tracked], case.first_input)
    cost, gaps, x = 0, [], now
    for k in range(HORIZON):
        slopes = [casadi.SX.zeros(count)]
        for share in (0, 0.5, 0.5, 1):
            at = x + share * PERIOD * slopes[-1]
            slopes.append(casadi.vertcat(*rates(plant, at, stages[count, k])))
        step = PERIOD / 6 * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4])
        gaps.append(stages[:count, k] - x - step)
        x = stages[:count, k]
        cost += casadi.dot(casadi.DM(case.weights), (stages[:, k] - aim) ** 2)
    problem = {"x": casadi.vec(stages), "p": now, "f": cost, "g": casadi.vertcat(*gaps)}
    ipopt = {"print_level": 0, "sb": "yes", "tol": 1e-6, "warm_start_init_point": "yes"}
    options = {"print_time": False, "ipopt": {**ipopt, "mu_init": 1e-4}}
    solver = casadi.nlpsol("mpc", "ipopt", problem, options)
    lower, upper = np.tile(np.transpose(case.bounds), HORIZON)
    last = {"x0": np.tile([*plant.states.values(), case.first_input], HORIZON)}

    def control(state: np.ndarray) -> float:
        found = solver(**last, p=state, lbx=lower, ubx=upper, lbg=0, ubg=0)
        last.update(x0=found["x"], lam_x0=found["lam_x"], lam_g0=found["lam_g"])
        return float(found["x"][count])

    return control


def under_mpc(case: Case, value: float) -> tuple[list[float], float, float]:
    """The steps' times, the settling time, and the largest violation as a share of a limit."""
    plant, control, times = case.plant(value), mpc(case), []
    path = [np.array([*plant.states.values()])]
    for _ in range(round(case.module.T_END / PERIOD)):
        began = time.process_time()
        u = control(path[-1])
        times.append(time.process_time() - began)
        grid = np.linspace(0, PERIOD, 6)
        flown = solve_ivp(
            lambda t, x, u=u: rates(plant, x, u), (0, PERIOD), path[-1], t_eval=grid[1:], rtol=1e-9
        )
        path += list(flown.y.T)
    states = np.array(path)
    passed = [
        max(column.max() - high, low - column.min()) / ((high - low) / 2)
        for column, (low, high) in zip(states.T, case.bounds, strict=False)
        if np.isfinite(high)
    ]
    t = PERIOD / 5 * np.arange(len(states))
    return times, settling(t, states[:, case.tracked]), max(*passed, 0.0)


def under_governor(case: Case, model: rg.Model, value: float) -> tuple[list[float], float, bool]:
    (name,) = model.parameters
    run = model.simulate(case.module.T_END, parameters={name: value})
    governor, times = model.governor(), []
    for k, x in enumerate(np.column_stack([run[state] for state in model.states])):
        began = time.process_time()
        (governor.step if k else governor.reset)(x, case.reference)
        times.append(time.process_time() - began)
    tracked = list(case.plant(value).states)[case.tracked]
    return times, settling(run.t, run[f"{case.block}.{tracked}"]), run.violated


def settling(t: np.ndarray, y: np.ndarray) -> float:
    return t[np.flatnonzero(np.abs(y - y[-1]) > 0.02 * abs(y[-1] - y[0]))[-1] + 1]


def results() -> Iterator[Result]:
    for name, case in CASES.items():
        model = case.module.build().compile()
        (corners,) = model.parameters.values()
        ours = [under_governor(case, model, value) for value in corners]
        theirs = [under_mpc(case, value) for value in corners]
        assert not any(violated for _, _, violated in ours)
        own_time, other_time = (max(run[1] for run in runs) for runs in (ours, theirs))
        accuracy = (
            f"settles in {own_time:.2f}, theirs {other_time:.2f};"
            f" no violation, theirs {max(run[2] for run in theirs):.1%}"
        )
        for what, measure in (
            ("mean", np.mean),
            ("99th percentile", lambda t: np.quantile(t, 0.99)),
        ):
            own, other = (measure([t for run in runs for t in run[0]]) for runs in (ours, theirs))
            yield Result(
                f"{name} step, {what}",
                shown(own),
                f"MPC: {shown(other)}",
                f"{other / own:.1f}x",
                "10x",
                other / own >= 10,
                accuracy if what == "mean" else "",
            )
