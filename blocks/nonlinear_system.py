"""The block for a nonlinear system of python-control."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rgblocks.blocks.checks import initial_state
from rgblocks.blocks.interconnection import UNKNOWN, Signals, part_of
from rgblocks.blocks.linear import Dynamics
from rgblocks.errors import InputError, unknown_name
from rgblocks.hints import Equations, Numbers, Values


def sample_time(system: Any, has_states: bool, continuous: bool) -> float | None:
    """The `dt` of a block for an imported system."""
    timed = bool(system.dt) and not isinstance(system.dt, bool | np.bool_)
    if has_states and not continuous and not timed:
        unspecified = system.dt is None and hasattr(system, "nstates")
        raise InputError(
            f"from_system: the system has dt={system.dt}, so it has no sample time. Set its dt to"
            f" the period in seconds{', or to 0 if it is continuous' if unspecified else ''}."
        )
    return system.dt if timed else None


class NonlinearSystem(Dynamics):
    """A `control.nlsys`, or an interconnection with one in it. `from_system` makes this block.

    Its ports u and y and its state x are vectors, whose elements also go by the system's signal
    names: `plant.y["speed"]`, or `plant.speed`.

    Args:
        system: The python-control system. Its `dt`, in s, is the block's.
        x0: The initial state, as numbers or as a dict by state name. Default None: zeros.
        params: Values, which may be uncertain, in place of the system's own `params`.
            Default None: no changes.
    """

    system: Any
    x0: Any = None
    params: Mapping[str, Any] | None = None

    shares_width = False

    def __post_init__(self) -> None:
        system = self.system
        if not hasattr(system, "updfcn"):
            raise InputError(f"NonlinearSystem: system is {system!r}. Give a control.nlsys.")
        if not isinstance(self.params, Mapping | None):
            raise InputError(f"from_system: params is {self.params!r}. Give a dict by name.")
        start = self._start()
        self.dt = sample_time(system, len(start) > 0, system.dt == 0)
        # The parameters are kept here, where a run can put numbers for the uncertain ones.
        self._settings: list[dict[str, Any]] = []
        self._part = part_of(system, dict(self.params or {}), start, self._settings)
        self.states = {"x": start} if len(start) else {}
        self.inputs = {} if system.ninputs == 0 else {"u": system.ninputs}
        self.outputs = {} if system.noutputs == 0 else {"y": system.noutputs}
        self.element_names = {"u": system.input_labels, "y": system.output_labels}
        self.element_names |= {"x": system.state_labels} if self.states else {}

    def _start(self) -> Signals:
        names: Sequence[str] = self.system.state_labels
        if isinstance(self.x0, Mapping):
            for name in self.x0.keys() - set(names):
                raise unknown_name("from_system: x0: the system", "state", name, names)
            self.x0 = [self.x0.get(name, 0.0) for name in names]
        if self.system.nstates is None and self.x0 is None:
            raise InputError(
                "from_system: the system does not say how many states it has. Give it states=, or"
                " give x0."
            )
        size = np.size(self.x0) if self.system.nstates is None else self.system.nstates
        return initial_state(self, size)

    def output(self, t: float, x: Values, u: Values) -> Equations:
        if not self.outputs:
            return {}
        state = x.x if self.states else np.zeros(0)
        # Code that cannot be traced counts as feedthrough as soon as it is handed the input.
        if self.inputs and self._part.is_strictly_proper:
            unread = np.full(self._part.inputs, UNKNOWN)
            y = self._part.output(t, state, unread, self._settings)
            if not any(item is UNKNOWN for item in y):
                return {"y": y}
        given = u.u if self.inputs else np.zeros(0)
        return {"y": self._part.output(t, state, given, self._settings)}

    def motion(self, t: float, x: Values, u: Values) -> dict[str, Numbers]:
        if not self.states:
            return {}
        return {"x": self._part.motion(t, x.x, u.u if self.inputs else np.zeros(0), self._settings)}
