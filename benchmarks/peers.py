"""The same sampled loop in pathsim, bdsim and python-control.

Each gives its settings from cheap to dear; the benchmark keeps the fastest that is accurate.
A loop is dx/dt = plant(x, control(x, held)), where held = sample(k, x) at each tick.
"""

import contextlib
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

PERIOD, STEPS = 0.01, 500
Attempt = tuple[str, Callable[[], Any]]


@dataclass
class Loop:
    x0: list[float]
    plant: Callable[[Any, float], list[float]]
    control: Callable[[Any, float], float]
    sample: Callable[[int, Any], float]

    def rates(self, x: Any, held: float) -> Any:
        return np.array(self.plant(x, self.control(x, held)))


def _at_ticks(t: Any, y: Any) -> Any:
    t, ticks = np.asarray(t), np.arange(STEPS) * PERIOD
    return np.asarray(y)[np.abs(t[:, None] - ticks).argmin(axis=0)]


def with_pathsim(loop: Loop) -> Iterator[Attempt]:
    from pathsim import Connection, Simulation, solvers
    from pathsim.blocks import ODE, Function, SampleHold, Scope, Source

    def attempt(solver: Any, dt: float, adaptive: bool) -> Any:
        plant = ODE(lambda x, u, t: np.array(loop.plant(x, u[0])), np.array(loop.x0))
        clock, hold, scope = Source(lambda t: t), SampleHold(PERIOD), Scope()
        law = Function(lambda a, b, t: loop.sample(round(t / PERIOD), (a, b)))
        control = Function(lambda a, b, held: loop.control((a, b), held))
        wires = [
            Connection(plant[0], law[0], control[0], scope[0]),
            Connection(plant[1], law[1], control[1]),
            Connection(clock, law[2]),
            Connection(law, hold),
            Connection(hold, control[2]),
            Connection(control, plant),
        ]
        blocks = [plant, clock, hold, scope, law, control]
        tolerances = {"tolerance_lte_abs": 1e-10, "tolerance_lte_rel": 1e-9}
        simulation = Simulation(blocks, wires, dt=dt, Solver=solver, log=False, **tolerances)
        simulation.run(STEPS * PERIOD, adaptive=adaptive)
        t, (y,) = scope.read()
        return _at_ticks(t, y)

    for name, parts, adaptive in (
        *(("RK4", n, False) for n in (1, 2)),
        *(("RKDP54", n, False) for n in (1, 2, 4)),
        *(("RKDP87", n, False) for n in (1, 2)),
        ("RKDP54", 1, True),
        ("RKDP87", 1, True),
    ):
        arguments = (getattr(solvers, name), PERIOD / parts, adaptive)
        label = f"{name}, " + ("adaptive" if adaptive else f"{parts} step(s) a period")
        yield label, lambda arguments=arguments: attempt(*arguments)


def with_bdsim(loop: Loop) -> Iterator[Attempt]:
    import bdsim

    with contextlib.redirect_stdout(io.StringIO()):
        simulator = bdsim.BDSim(
            banner=False, sysargs=False, graphics=False, progress=False, quiet=True, toolboxes=False
        )

    def attempt(solver: str, tolerance: float) -> Any:
        d = simulator.blockdiagram()
        state, time = d.INTEGRATOR(x0=np.array(loop.x0)), d.TIME()
        hold = d.ZOH(d.clock(PERIOD), x0=loop.sample(0, loop.x0))
        law = d.FUNCTION(lambda x, t: loop.sample(round(t / PERIOD), x), nin=2)
        control = d.FUNCTION(lambda x, held: loop.control(x, np.ravel(held)[0]), nin=2)
        plant = d.FUNCTION(lambda x, u: np.array(loop.plant(x, u)), nin=2)
        d.connect(state, law[0], control[0], plant[0])
        for source, target in (
            (time, law[1]),
            (law, hold),
            (hold, control[1]),
            (control, plant[1]),
            (plant, state),
        ):
            d.connect(source, target)
        d.compile(verbose=False)
        settings = {"rtol": tolerance, "atol": tolerance / 10}
        out = simulator.run(d, STEPS * PERIOD, dt=PERIOD, solver=solver, solver_args=settings)
        return _at_ticks(out.t, out.x[:, 0])

    yield from _solver_ladder(attempt)


def with_control(loop: Loop) -> Iterator[Attempt]:
    import control

    def attempt(solver: str, tolerance: float) -> Any:
        # It has no sampled-data systems, so each period is one call.
        system = control.nlsys(lambda t, x, u, _: loop.rates(x, u[0]), None, inputs=1, states=2)
        x, first, settings = np.array(loop.x0), [], {"rtol": tolerance, "atol": tolerance / 10}
        for k in range(STEPS):
            first.append(x[0])
            x = control.input_output_response(
                system,
                [0, PERIOD],
                loop.sample(k, x),
                x,
                solve_ivp_method=solver,
                solve_ivp_kwargs=settings,
            ).states[:, -1]
        return np.array(first)

    yield from _solver_ladder(attempt)


def _solver_ladder(attempt: Callable[[str, float], Any]) -> Iterator[Attempt]:
    for solver in ("RK45", "DOP853"):
        for tolerance in (1e-6, 1e-8, 1e-10):
            yield f"{solver}, rtol {tolerance:g}", lambda s=solver, t=tolerance: attempt(s, t)


PEERS = {"pathsim": with_pathsim, "bdsim": with_bdsim, "python-control": with_control}
