"""The base class of governor blocks, whose law the compiler supplies with a set."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING

from rgblocks.errors import InputError, require_choice
from rgblocks.modeling.block import Block
from rgblocks.modeling.bounds import Bounds
from rgblocks.modeling.uncertain import as_array, finite_number

if TYPE_CHECKING:
    from rgblocks.governors import Design, Governor, Prediction

ENFORCEMENTS = ("always", "samples")


class GovernorBlock(Block):
    """The base class of governor blocks, with the ports r -> v.

    A subclass has the arguments `margin`, `dt` and `enforce`, and says how it plans.

    Args:
        estimates: Bounds on an estimate's error by state, in the states' units, as in `{"plant.x":
            [0.01, 0.1]}`. It adds the input `x_hat`, from which the governor reads those states.
            Default None: it reads the true state.
    """

    _: KW_ONLY
    estimates: Mapping[str, object] | None = None

    def __post_init__(self) -> None:
        name = type(self).__name__
        require_choice(f"{name}: enforce", self.enforce, ENFORCEMENTS)
        if not 0 < finite_number(self.margin, f"{name}: margin") < 1:
            raise InputError(f"{name}: margin is {self.margin!r}. Give 0 < margin < 1.")
        self.inputs = {"r": None}
        self.outputs = {"v": None}
        self.estimate_bounds = {}
        for state, bound in (self.estimates or {}).items():
            size = as_array(bound, f"{name}: the bound on {state!r}", ndim=1)
            self.estimate_bounds[state] = Bounds.box(-size, size, f"{name}: estimates[{state!r}]")
        if self.estimate_bounds:
            width = sum(bounds.width for bounds in self.estimate_bounds.values())
            self.inputs = {"r": None, "x_hat": width}

    def prediction(self, width: int) -> Prediction:
        """The `rgblocks.governors.Prediction` of future commands.

        Args:
            width: The number of references.
        """
        raise NotImplementedError

    def law(self, design: Design) -> Governor:
        """The `rgblocks.governors.Governor` that picks each command.

        Args:
            design: The loop and its sets, from the compiler.
        """
        raise NotImplementedError
