"""Linear dynamics. With `dt` a block is discrete, and its output is held between ticks."""

from __future__ import annotations

from typing import Any

import numpy as np

from rgblocks import Block, as_array
from rgblocks.blocks.checks import array, initial_state, positive, scalar
from rgblocks.errors import InputError


class Dynamics(Block):
    """A block whose `motion` is dx/dt, or the next x if it has a `dt`."""

    def motion(self, t: Any, x: Any, u: Any) -> dict[str, Any]:
        raise NotImplementedError

    def derivative(self, t: Any, x: Any, u: Any) -> dict[str, Any]:
        return self.motion(t, x, u) if self.dt is None else {}

    def update(self, t: Any, x: Any, u: Any) -> dict[str, Any]:
        return {} if self.dt is None else self.motion(t, x, u)


def check_matrices(block: Block) -> tuple[int, int, int]:
    """Keep A, B, C and D as matrices that fit; the numbers of states, inputs and outputs."""
    states = len(array(block, "A", None, None))
    array(block, "A", states, states)
    given = as_array(block.B, f"{type(block).__name__}: B")
    if given.ndim == 1 and states > 1:
        block.B = given[:, None]
    inputs = array(block, "B", states, None).shape[1]
    outputs = len(array(block, "C", None, states))
    given = as_array(block.D, f"{type(block).__name__}: D")
    if given.size == 1 and given.dtype != object and not given.any():
        block.D = np.zeros((outputs, inputs))
    elif given.ndim == 1 and inputs == 1:
        block.D = given[:, None]
    array(block, "D", outputs, inputs)
    return states, inputs, outputs


class _Realised(Dynamics):
    def _declare(self) -> None:
        states, inputs, outputs = check_matrices(self)
        self.inputs, self.outputs = {"u": inputs}, {"y": outputs}
        self.states = {"x": initial_state(self, states)} if states else {}

    def _realise(self, numerator: list[Any], denominator: list[Any]) -> None:
        """Controllable canonical form, as in scipy.signal.tf2ss."""
        name = type(self).__name__
        top, bottom = (_without_leading_zeros(part) for part in (numerator, denominator))
        if not bottom:
            raise InputError(f"{name}: the denominator is zero. Give its coefficients.")
        if len(top) > len(bottom):
            raise InputError(
                f"{name} has more zeros than poles. Add a fast pole to make it proper."
            )
        order = len(bottom) - 1
        top = [c / bottom[0] for c in [0.0] * (len(bottom) - len(top)) + top]
        first = [-c / bottom[0] for c in bottom[1:]]
        self.A = [first, *np.eye(order - 1, order).tolist()] if order else np.zeros((0, 0))
        self.B = np.eye(order, 1)
        self.C, self.D = [[c + top[0] * a for c, a in zip(top[1:], first, strict=True)]], top[0]
        # At rest the output is this multiple of the last state, so the product can be measured.
        gains = top[::-1] if self.dt is None else [sum(top)]
        self.state_scales = {"x": [*_without_leading_zeros(gains), 1.0][0]}
        self._declare()

    def output(self, t: Any, x: Any, u: Any) -> dict[str, Any]:
        return {"y": (self.C @ x.x if self.states else 0.0) + self.D @ u.u}

    def motion(self, t: Any, x: Any, u: Any) -> dict[str, Any]:
        return {"x": self.A @ x.x + self.B @ u.u} if self.states else {}


def _without_leading_zeros(coefficients: list[Any]) -> list[Any]:
    leading = (i for i, c in enumerate(coefficients) if not isinstance(c, float) or c)
    return coefficients[next(leading, len(coefficients)) :]


class StateSpace(_Realised):
    """dx/dt = A x + B u (or x+ = A x + B u), y = C x + D u.

    Args:
        A: The state matrix, n by n.
        B: The input matrix, n by m.
        C: The output matrix, p by n.
        D: The feedthrough matrix, p by m. Default 0.0: none.
        x0: The initial state. Default None: zeros.
        dt: The sample period, in s. Default None: continuous.
        offset: The time of the first tick, in s. Default 0.0.
    """

    A: Any
    B: Any
    C: Any
    D: Any = 0.0
    x0: Any = None
    dt: float | None = None
    offset: float = 0.0

    def __post_init__(self) -> None:
        self._declare()


class TransferFunction(_Realised):
    """y = numerator(s) / denominator(s) u, highest power first; in z if it has a `dt`.

    Args:
        numerator: The coefficients above the line.
        denominator: The coefficients below it; at least as many.
        x0: The initial state, in controllable canonical form. Default None: zeros.
        dt: The sample period, in s. Default None: continuous.
        offset: The time of the first tick, in s. Default 0.0.
    """

    numerator: Any
    denominator: Any
    x0: Any = None
    dt: float | None = None
    offset: float = 0.0

    def __post_init__(self) -> None:
        self._realise(*(array(self, name, None).tolist() for name in ("numerator", "denominator")))


class _FirstOrder(_Realised):
    def _realise_ratio(self, top: list[Any], lag: Any) -> None:
        """(top[0] s + top[1]) / (lag s + 1); by Tustin's rule if sampled."""
        bottom = [lag, 1.0]
        if self.dt is not None:
            top, bottom = ([b + 2 * a / self.dt, b - 2 * a / self.dt] for a, b in (top, bottom))
        self._realise(top, bottom)


class LeadLag(_FirstOrder):
    """y = gain (lead s + 1) / (lag s + 1) u. With `dt`, its Tustin equivalent.

    Args:
        lead: The zero's time constant, in s.
        lag: The pole's time constant, in s.
        gain: The steady gain. Default 1.0.
        x0: The initial state. Default None: zeros.
        dt: The sample period, in s. Default None: continuous.
        offset: The time of the first tick, in s. Default 0.0.
    """

    lead: Any
    lag: Any
    gain: Any = 1.0
    x0: Any = None
    dt: float | None = None
    offset: float = 0.0

    def __post_init__(self) -> None:
        positive(self, "lag")
        scalar(self, "lead", "gain")
        self._realise_ratio([self.gain * self.lead, self.gain], self.lag)


class Derivative(_FirstOrder):
    """y = s / (lag s + 1) u, a filtered derivative. With `dt`, its Tustin equivalent.

    Args:
        lag: The filter's time constant, in s.
        x0: The initial state. Default None: zeros.
        dt: The sample period, in s. Default None: continuous.
        offset: The time of the first tick, in s. Default 0.0.
    """

    lag: Any
    x0: Any = None
    dt: float | None = None
    offset: float = 0.0

    def __post_init__(self) -> None:
        positive(self, "lag")
        self._realise_ratio([1.0, 0.0], self.lag)
