"""State observers, from a plant's u and y to x_hat."""

from __future__ import annotations

from typing import Any

from rgblocks import nominal
from rgblocks.blocks.checks import array, initial_state
from rgblocks.blocks.controllers import optimal_gain
from rgblocks.blocks.linear import Dynamics, check_matrices
from rgblocks.hints import Equations, Numbers, Values


class _Observer(Dynamics):
    def _declare(self) -> tuple[int, int]:
        states, inputs, outputs = check_matrices(self)
        self.inputs, self.outputs = {"u": inputs, "y": outputs}, {"x_hat": states}
        self.states = {"x": initial_state(self, states)}
        return states, outputs

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return {"x_hat": x.x}

    def motion(self, t: float, x: Values, u: Values) -> dict[str, Numbers]:
        surprise = u.y - self.C @ x.x - self.D @ u.u
        return {"x": self.A @ x.x + self.B @ u.u + self.L @ surprise}


class LuenbergerObserver(_Observer):
    """dx/dt (or x+) = A x + B u + L (y - C x - D u), x_hat = x.

    Args:
        A: The plant's state matrix, n by n. With `dt` it is that of the sampled plant.
        B: Its input matrix, n by m.
        C: Its output matrix, p by n.
        L: The observer's gain, n by p.
        D: The plant's feedthrough, p by m. Default 0.
        x0: The first estimate, in the states' units. Default None: zeros.
        dt: The sample period, in s. Default None: continuous.
        offset: The time of the first tick, in s. Default 0.
    """

    A: Any
    B: Any
    C: Any
    L: Any
    D: Any = 0.0
    x0: Any = None
    dt: float | None = None
    offset: float = 0.0

    def __post_init__(self) -> None:
        states, outputs = self._declare()
        if outputs == 1 and len(array(self, "L", None, None)) == 1:
            self.L = self.L.T
        array(self, "L", states, outputs)


class KalmanFilter(_Observer):
    """The Luenberger observer whose steady gain L is optimal for the given noise.

    Its ports are u, y -> x_hat. With `dt` it is the one-step predictor.

    Args:
        A: The plant's state matrix, n by n. With `dt` it is that of the sampled plant.
        B: Its input matrix, n by m.
        C: Its output matrix, p by n.
        Q: The covariance of the noise on the state, n by n; without `dt`, its spectral density.
        R: The same for the noise on y, p by p.
        D: The plant's feedthrough, p by m. Default 0.
        x0: The first estimate, in the states' units. Default None: zeros.
        dt: The sample period, in s. Default None: continuous.
        offset: The time of the first tick, in s. Default 0.
    """

    A: Any
    B: Any
    C: Any
    Q: Any
    R: Any
    D: Any = 0.0
    x0: Any = None
    dt: float | None = None
    offset: float = 0.0

    def __post_init__(self) -> None:
        states, outputs = self._declare()
        Q, R = array(self, "Q", states, states), array(self, "R", outputs, outputs)
        A, C, Q, R = map(nominal, (self.A, self.C, Q, R))
        self.L = optimal_gain("KalmanFilter", A.T, C.T, Q, R, discrete=self.dt is not None).T
