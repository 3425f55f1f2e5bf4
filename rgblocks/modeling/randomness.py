"""The random generators within a method's reach.

A draw that rarely matters, or that sits in a branch not taken, does not show in a few results.
It does move its generator on.
"""

from __future__ import annotations

import functools
import itertools
import random
import types
from collections.abc import Callable, Iterator

import numpy as np

from rgblocks.modeling.block import Block

_DEPTH, _WIDTH = 7, 200
_LIBRARIES = {"builtins", "numpy", "rgblocks", "scipy", "sympy"}


def generator_states(block: Block) -> Callable[[], list[object]]:
    """A reading that changes whenever one of these generators is drawn from."""
    generators: list[object] = [random, np.random]
    seen, level = set[int](), list[object]([block])
    for _ in range(_DEPTH):
        fresh = {id(value): value for value in level if id(value) not in seen}
        seen.update(fresh)
        generators += [value for value in fresh.values() if _is_generator(value)]
        level = [
            held for value in fresh.values() for held in itertools.islice(_held_by(value), _WIDTH)
        ]
    return lambda: [_state(generator) for generator in generators]


def _is_generator(value: object) -> bool:
    repeatable = not isinstance(value, random.SystemRandom)
    return repeatable and isinstance(
        value, np.random.Generator | np.random.RandomState | random.Random
    )


def _state(generator: object) -> object:
    if generator is random or isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, np.random.Generator):
        return repr(generator.bit_generator.state)
    _, key, *rest = generator.get_state()  # type: ignore[attr-defined]
    return key.tobytes(), *rest


def _held_by(value: object) -> Iterator[object]:
    if isinstance(value, str | float | int | np.ndarray | types.ModuleType):
        return
    if isinstance(value, dict):
        yield from value.values()
    elif isinstance(value, list | tuple | set):
        yield from value
    elif isinstance(value, functools.partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, types.FunctionType):
        if not _is_installed(value):
            yield from _read_by(value)
    elif isinstance(value, type):
        yield from (
            vars(kind).get(name)
            for kind in value.__mro__
            if not _is_installed(kind)
            for name in vars(kind)
        )
    else:
        yield from (
            getattr(value, name, None) for name in ("__self__", "__func__") if callable(value)
        )
        yield from (type(value), *getattr(value, "__dict__", {}).values())


def _is_installed(value: object) -> bool:
    return str(getattr(value, "__module__", "")).partition(".")[0] in _LIBRARIES


def _read_by(function: types.FunctionType) -> Iterator[object]:
    names, codes = list[str](), [function.__code__]
    for code in codes:
        names += code.co_names
        codes += [inner for inner in code.co_consts if isinstance(inner, types.CodeType)]
    for value in (*map(function.__globals__.get, names), *_closure(function)):
        is_module = isinstance(value, types.ModuleType)
        yield from map(vars(value).get, names) if is_module else [value]
    yield from (function.__defaults__, function.__kwdefaults__)


def _closure(function: types.FunctionType) -> Iterator[object]:
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # a name that is not bound yet
            continue
