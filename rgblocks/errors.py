"""Every error that rgblocks raises. Each message names the cause and a remedy."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import Any


class RgblocksError(Exception):
    """Base of all rgblocks errors."""


class RgblocksWarning(UserWarning):
    """The work was done, but its result does not mean all that it usually does."""


class InputError(RgblocksError, ValueError):
    """An argument has a wrong value."""


class UnknownNameError(InputError, KeyError, AttributeError):
    """A block, port, signal, state or parameter of that name does not exist."""

    def __str__(self) -> str:
        return str(self.args[0])


class DiagramError(RgblocksError):
    """The wiring or a block's equations are at fault."""


class ExtractionError(RgblocksError):
    """The loop cannot be written as a sampled linear system."""


class UnstableLoopError(RgblocksError):
    """The loop has a pole on or outside the unit circle."""


class EmptySetError(RgblocksError):
    """No state keeps the limits for ever."""


class UnboundedSetError(RgblocksError):
    """The limits leave a direction free that has to be bounded."""


class SizeLimitError(RgblocksError):
    """A stated limit on size or iterations would be passed."""


class InadmissibleStateError(RgblocksError):
    """No command keeps the limits from this initial state."""


class SimulationError(RgblocksError):
    """A run stopped early. `run` holds what it had logged."""

    run: Any = None


class NativeEngineError(RgblocksError):
    """The native engine was asked for, and cannot be built here."""


class FileError(RgblocksError):
    """A file cannot be read, or would be overwritten."""


def unknown_name(owner: str, kind: str, name: object, known: Iterable[str]) -> UnknownNameError:
    """The error for a mistyped name, with the nearest match and the choices."""
    choices = list(known)
    close = difflib.get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    listed = ", ".join(choices[:20]) + (", ..." if len(choices) > 20 else "")
    rest = f"Choose from: {listed}." if choices else "It has none."
    return UnknownNameError(f"{owner} has no {kind} {name!r}.{hint} {rest}")


def require_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse an option that is not one of `choices`."""
    allowed = list(choices)
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name}={value!r} is not known. Use {' or '.join(map(repr, allowed))}.")
