"""The same sampled loop in diffrax, CasADi and numba, as peers.py has it in the interpreted tools.

Each takes a fixed number of steps a period, and gives its settings from cheap to dear.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from peers import PERIOD, STEPS, Attempt, Loop

RK4_STEPS = (1, 2, 4, 8, 16, 32)


def with_diffrax(loop: Loop) -> Iterator[Attempt]:
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    term = diffrax.ODETerm(lambda t, x, held: jax.numpy.array(loop.plant(x, loop.control(x, held))))

    def attempt(solver: Any, parts: int) -> Any:
        def period(x: Any, k: Any) -> tuple[Any, Any]:
            found = diffrax.diffeqsolve(
                term,
                solver,
                0.0,
                PERIOD,
                PERIOD / parts,
                x,
                loop.sample(k, x),
                max_steps=parts + 1,
                throw=False,
            )
            return found.ys[-1], x[0]

        run = jax.jit(lambda x0: jax.lax.scan(period, x0, np.arange(float(STEPS)))[1])
        return lambda: np.asarray(run(np.array(loop.x0)))

    for name, parts in (("Dopri8", 1), ("Tsit5", 1), ("Tsit5", 2), ("Tsit5", 4)):
        yield f"{name}, {parts} step(s) a period", attempt(getattr(diffrax, name)(), parts)


def _rk4(rates: Any, x: Any, h: float) -> Any:
    k1 = rates(x)
    k2 = rates(x + h / 2 * k1)
    k3 = rates(x + h / 2 * k2)
    return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + rates(x + h * k3))


def with_casadi(loop: Loop) -> Iterator[Attempt]:
    import casadi

    def attempt(parts: int) -> Any:
        start, k = casadi.SX.sym("x", 2), casadi.SX.sym("k")
        x, held = start, loop.sample(k, start)
        for _ in range(parts):
            x = _rk4(
                lambda x: casadi.vertcat(*loop.plant(x, loop.control(x, held))), x, PERIOD / parts
            )
        run = casadi.Function("period", [start, k], [x, start[0]]).mapaccum(STEPS)
        x0, counts = casadi.DM(loop.x0), casadi.DM(np.arange(STEPS)).T
        return lambda: run(x0, counts)[1].full().ravel()

    for parts in RK4_STEPS:
        yield f"RK4, {parts} step(s) a period", attempt(parts)


def with_numba(loop: Loop) -> Iterator[Attempt]:
    """Written out by hand, with no error control, log or constraints: the limit."""
    import numba

    plant, control, sample = map(numba.njit, (loop.plant, loop.control, loop.sample))

    @numba.njit
    def rates(a: float, b: float, held: float) -> Any:
        return plant((a, b), control((a, b), held))

    @numba.njit
    def run(a: float, b: float, parts: int) -> Any:
        first, h = np.empty(STEPS), PERIOD / parts
        for k in range(STEPS):
            first[k], held = a, sample(k, (a, b))
            for _ in range(parts):
                a1, b1 = rates(a, b, held)
                a2, b2 = rates(a + h / 2 * a1, b + h / 2 * b1, held)
                a3, b3 = rates(a + h / 2 * a2, b + h / 2 * b2, held)
                a4, b4 = rates(a + h * a3, b + h * b3, held)
                a, b = (
                    a + h / 6 * (a1 + 2 * a2 + 2 * a3 + a4),
                    b + h / 6 * (b1 + 2 * b2 + 2 * b3 + b4),
                )
        return first

    for parts in RK4_STEPS:
        yield f"RK4, {parts} step(s) a period", lambda parts=parts: run(*loop.x0, parts)


COMPILED_PEERS = {"diffrax": with_diffrax, "CasADi": with_casadi, "numba": with_numba}
