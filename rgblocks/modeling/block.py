"""The base class of all blocks."""

from __future__ import annotations

import copy
import dataclasses
import inspect
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeAlias, dataclass_transform

import numpy as np
from numpy.typing import NDArray

from rgblocks.errors import InputError, unknown_name
from rgblocks.modeling.bounds import Bounds
from rgblocks.modeling.clock import Clock, duration
from rgblocks.modeling.numeric_types import Numbers

Ports: TypeAlias = Sequence[str] | Mapping[str, int | None]
Equations: TypeAlias = Mapping[str, Numbers]


class Values(Protocol):
    """The `x` or `u` of a method. Each value is a number or an array, as the block declares."""

    def __getattr__(self, name: str, /) -> Any: ...

    def __getitem__(self, name: str, /) -> Any: ...


def _detached(value: Any) -> Any:
    """A copy of containers, so that a caller's later edits do not reach a block."""
    if isinstance(value, np.ndarray):
        return value.copy()
    if type(value) in (list, tuple):
        return type(value)(_detached(item) for item in value)
    if type(value) is dict:
        return {key: _detached(item) for key, item in value.items()}
    return value


def _read_only(value: object) -> object:
    if not isinstance(value, np.ndarray) or not value.flags.writeable:
        return value
    frozen = value.copy()
    frozen.flags.writeable = False
    return frozen


class _Immutable(type):
    """Records the arguments that a block was made with, and freezes it afterwards."""

    def _make(cls, *args: Any, **kwargs: Any) -> Any:
        try:
            bound = inspect.signature(cls.__init__).bind(None, *args, **kwargs)  # type: ignore[misc]
        except TypeError as error:
            raise InputError(f"{cls.__name__}: {error}. See help({cls.__name__}).") from None
        bound.apply_defaults()
        if bound.arguments.get("dt") is not None and not cls._has_own_constructor:  # type: ignore[attr-defined]
            # Before __post_init__, which may divide by it.
            duration(bound.arguments["dt"], f"{cls.__name__}: dt")
        block = super().__call__(*_detached(args), **_detached(kwargs))
        block.__dict__.update({name: _read_only(value) for name, value in vars(block).items()})
        block.__dict__["_arguments"] = _detached(dict(list(bound.arguments.items())[1:]))
        if block.dt is not None:
            Clock.checked(block.dt, block.offset, cls.__name__)
        elif "dt" in bound.arguments and bound.arguments.get("offset"):
            raise InputError(f"{cls.__name__} has an offset but no dt. Give dt, or remove it.")
        return block

    # Type checkers that saw this would take its signature for every block's.
    if not TYPE_CHECKING:
        __call__ = _make

    @property
    def __signature__(cls) -> inspect.Signature:
        signature = inspect.signature(cls.__init__)  # type: ignore[misc]
        return signature.replace(parameters=list(signature.parameters.values())[1:])


@dataclass_transform(eq_default=False)
class _Fields(metaclass=_Immutable):
    """Turns a subclass's annotated attributes into its constructor's arguments."""

    _has_own_constructor = False

    def __init_subclass__(cls) -> None:
        if "__init__" in cls.__dict__:
            cls._has_own_constructor = True
        if cls._has_own_constructor:
            return
        try:
            dataclasses.dataclass(eq=False, repr=False)(cls)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{cls.__name__}: {error}. Annotated attributes are the constructor's arguments:"
                " list those without a default first, and give a tuple for a list or an array."
            ) from None


class _Declarations:
    """What a block declares. Kept apart from Block so that these are not arguments."""

    inputs: Ports = ()
    outputs: Ports = ()
    states: Mapping[str, Any] = {}
    units: Mapping[str, str] = {}
    disturbances: Mapping[str, Bounds] = {}
    delays: Mapping[str, tuple[str, float, Any]] = {}
    breakpoints: Sequence[float] | NDArray[np.float64] = ()
    feedthrough: Sequence[str] | None = None
    shares_width: bool = True
    element_names: Mapping[str, Sequence[str]] = {}
    state_scales: Mapping[str, object] = {}
    stop_when: Mapping[str, str] = {}


class Block(_Declarations, _Fields):
    """An immutable piece of a diagram that states its equations once, as plain arithmetic.

    Annotated class attributes are the constructor's arguments. Declare, on the class or in
    `__post_init__`:

    - `inputs`, `outputs`: names of scalar ports, or {name: width} for vector ports. Ports of
      width None share one width, which is taken from the wires.
    - `states`: {name: initial value}; `units`: {port or state: unit}.
    - `dt`, `offset`: the clock of a sampled block.
    - `disturbances`: {name: Bounds}, drawn by the run and read as `u.name`.
    - `delays`: {name: (input, seconds, value before t = 0)}, read as `u.name`.
    - `breakpoints`: times at which an untraceable block jumps.
    - `feedthrough`: the inputs that an untraceable `output` reads.
    - `shares_width`: if False, each port of width None has a width of its own: an input that of
      its wires, and an output that of what `output` returns.
    - `element_names`: {port or state: names}, for `block.y["name"]` and `block.name` in wires.
    - `state_scales`: {state: uncertain factor}, where only factor * state can be measured.
    - `stop_when`: {port or state: reason}. The run ends once that is not zero.

    Each method gets the time, the states and the inputs (as `x.name` and `u.name`) and
    returns a dict by port or state name.
    """

    def __getattr__(self, name: str) -> Any:
        # Not class attributes: a subclass that takes dt would inherit them as its default.
        if name in ("dt", "offset"):
            return None if name == "dt" else 0.0
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")

    def output(self, t: float, x: Values, u: Values) -> Equations:
        """The outputs. With `dt` and no `derivative`, they are held between ticks.

        Args:
            t: The time, in s.
            x: The states, by name.
            u: The inputs, disturbances and delayed signals, by name.
        """
        return {name: x[name] for name in self.outputs if name in self.states}

    def derivative(self, t: float, x: Values, u: Values) -> Equations:
        """The rates of the continuous states.

        Args:
            t: The time, in s.
            x: The states, by name.
            u: The inputs, disturbances and delayed signals, by name.
        """
        return {}

    def update(self, t: float, x: Values, u: Values) -> Equations:
        """The states at the next tick. In a block with a `derivative`, a jump at this tick.

        Args:
            t: The time, in s.
            x: The states, by name.
            u: The inputs, disturbances and delayed signals, by name.
        """
        return {}

    def latch(self, t: float, x: Values, u: Values) -> Equations:
        """States that are rewritten whenever a comparison switches, as in a relay or a reset.

        Args:
            t: The time, in s.
            x: The states, by name.
            u: The inputs, disturbances and delayed signals, by name.
        """
        return {}

    def design_model(self) -> DesignModel | None:
        """What the compiler may assume in place of these equations."""
        return None

    @property
    def arguments(self) -> dict[str, Any]:
        """What the constructor was given, by name."""
        return dict(_detached(self.__dict__["_arguments"]))

    def with_arguments(self, **changes: object) -> Self:
        """A block of the same class with some arguments changed.

        Args:
            **changes: The new values, by the arguments' names.
        """
        arguments = self.arguments
        for name in changes.keys() - arguments.keys():
            raise unknown_name(type(self).__name__, "argument", name, arguments)
        signature = inspect.signature(type(self))
        call = inspect.BoundArguments(signature, OrderedDict({**arguments, **changes}))
        return type(self)(*call.args, **call.kwargs)

    def __setattr__(self, name: str, value: object) -> None:
        if "_arguments" in self.__dict__:
            raise InputError(
                f"{type(self).__name__} is immutable, so {name!r} cannot be set. Keep changing"
                " values in `states`, or make a new block with .with_arguments()."
            )
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)
        super().__delattr__(name)

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={value!r}" for name, value in self.arguments.items())
        return f"{type(self).__name__}({listed})"


@dataclasses.dataclass(frozen=True)
class DesignModel:
    """The claim "my outputs are those of `block`, within +-`error`".

    `block` has the same outputs and some of the same inputs. It runs beside the real
    equations, and each governed run checks the claim.

    Args:
        block: The simpler block.
        error: The most by which an output may differ from its own, in its unit. Default 0.0.
    """

    block: Block
    error: float = 0.0


def port_widths(ports: Ports) -> dict[str, int | None]:
    """Declared ports as {name: width}."""
    if isinstance(ports, Mapping):
        return dict(ports)
    return dict.fromkeys([ports] if isinstance(ports, str) else ports, 1)


def defines(block: Block, method: str) -> bool:
    return getattr(type(block), method) is not getattr(Block, method)


def attributes_of(block: Block) -> dict[str, object]:
    """What a block's methods can read from `self`, whether set on it or on its class."""
    found: dict[str, object] = {}
    for holder in (*reversed(type(block).__mro__), block):
        found.update(vars(holder))
    return {n: v for n, v in found.items() if not n.startswith("__") and n != "_arguments"}


def with_attributes(block: Block, attributes: Mapping[str, object]) -> Block:
    """A shallow copy of `block` with other attribute values, made without its constructor."""
    clone = copy.copy(block)
    clone.__dict__.update(attributes)
    return clone


def scratch_copy(block: Block) -> Block:
    """A copy whose lists and dicts are its own."""
    attributes = attributes_of(block).items()
    return with_attributes(
        block, {n: _detached(v) for n, v in attributes if type(v) in (list, dict)}
    )
