"""The integrator, with its limits and its reset."""

from __future__ import annotations

from dataclasses import KW_ONLY
from typing import Any, Literal

import numpy as np

from rgblocks import Block
from rgblocks.blocks.checks import closed_sides, elementwise, later, ordered
from rgblocks.errors import require_choice
from rgblocks.hints import Equations, Values

# What each kind of reset takes its signal's sign to have been before t = 0, so that no edge is
# seen there. 2 is no sign at all.
_SIGN_BEFORE = {"rising": 1.0, "falling": 0.0, "either": 2.0, "level": 0.0}


def unless_winding_up(rate: Any, free: Any, limited: Any) -> Any:
    """`rate`, or 0 where it would carry `free` further past its limit.

    The comparisons are with the clipped value, so they vanish where a governor keeps it inactive.
    """
    outward = (free > limited) * (rate > 0) + (free < limited) * (rate < 0)
    return np.where(outward, 0.0, rate)


class Integrator(Block):
    """dx/dt = u (or x+ = x + dt u), y = x, within limits and with a reset if they are given.

    At a limit x stays until u turns back, and a governor keeps the limits inactive. With `reset`
    there is a scalar input `reset`, and the state `trigger` holds its last sign.

    Args:
        x0: The initial value, in the unit of y. It is moved within the limits. Default 0.0.
        dt: The sample period, in s. Default None: continuous.
        offset: The time of the first tick, in s. Default 0.0.
        lower: The least x, in the unit of y. Default None: no limit.
        upper: The greatest x, in the unit of y. Default None: no limit.
        reset: When x is reset: as the input `reset` rises above 0 ("rising"), falls to 0 or below
            ("falling"), or changes its sign, 0 being one ("either"); or for as long as it is not
            0 ("level"). Default None: never.
        reset_value: What x is reset to, in the unit of y, or "input" for an input `value` that
            gives it. Default None: x0.
    """

    x0: Any = 0.0
    dt: float | None = None
    offset: float = 0.0
    _: KW_ONLY
    lower: Any = later(None)
    upper: Any = later(None)
    reset: Literal["rising", "falling", "either", "level"] | None = later(None)
    reset_value: Any = later(None)

    def __post_init__(self) -> None:
        limits, wired = closed_sides(self), isinstance(self.reset_value, str)
        if self.reset is not None or self.reset_value is not None:
            require_choice("Integrator: reset", self.reset, _SIGN_BEFORE)
        if wired:
            require_choice("Integrator: reset_value", self.reset_value, ["input"])
        given = [] if wired or self.reset_value is None else ["reset_value"]
        width = elementwise(self, "x0", *limits, *given)
        if len(limits) == 2:
            ordered(self, *limits)
        start = self.x0 if len(self.x0) == (width or 1) else np.repeat(self.x0, width or 1)
        for side, inside in (("lower", np.maximum), ("upper", np.minimum)):
            if side in limits:
                start = inside(start, getattr(self, side))
        self.states = {"x": start if width else start[0]}
        if self.reset is not None:
            self.inputs = {"u": width, "reset": 1, **({"value": width} if wired else {})}
            self.states = {**self.states, "trigger": [_SIGN_BEFORE[self.reset]]}

    def _limited(self, value: Any) -> Any:
        unlimited = self.lower is None and self.upper is None
        return value if unlimited else np.clip(value, self.lower, self.upper)

    def _resets(self, x: Values, u: Values) -> Any:
        match self.reset:
            case "rising":
                return (u.reset > 0) * (x.trigger <= 0)
            case "falling":
                return np.where(u.reset > 0, 0.0, x.trigger > 0)
            case "either":
                return (np.sign(u.reset) != x.trigger) * (x.trigger < 2)
        # In continuous time x leaves from the value that it had as the level ended.
        return np.abs(np.sign(u.reset)) + (0.0 if self.dt else np.abs(x.trigger))

    def _target(self, u: Values) -> Any:
        if isinstance(self.reset_value, str):
            return u.value
        return self.x0 if self.reset_value is None else self.reset_value

    def _present(self, x: Values, u: Values) -> Any:
        """x, after any reset at this instant."""
        if self.reset is None:
            return x.x
        return np.where(self._resets(x, u), self._limited(self._target(u)), x.x)

    def _with_trigger(self, value: Any, u: Values) -> Equations:
        return {"x": value} if self.reset is None else {"x": value, "trigger": np.sign(u.reset)}

    def output(self, t: float, x: Values, u: Values) -> Equations:
        # A continuous edge does not feed through, so that y may drive its own reset.
        feeds_through = self.dt is not None or self.reset == "level"
        return {"y": self._limited(self._present(x, u) if feeds_through else x.x)}

    def derivative(self, t: float, x: Values, u: Values) -> Equations:
        if self.dt is not None:
            return {}
        rate = np.where(u.reset != 0, 0.0, u.u) if self.reset == "level" else u.u
        if self.lower is None and self.upper is None:
            return {"x": rate}
        return {"x": unless_winding_up(rate, x.x, self._limited(x.x))}

    def update(self, t: float, x: Values, u: Values) -> Equations:
        if self.dt is None:
            return {}
        return self._with_trigger(self._limited(self._present(x, u) + self.dt * u.u), u)

    def latch(self, t: float, x: Values, u: Values) -> Equations:
        if self.dt is not None or self.reset is None:
            return {}
        return self._with_trigger(self._present(x, u), u)
