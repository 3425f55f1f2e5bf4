"""The random generators within a method's reach.

A draw that rarely matters, or that sits in a branch not taken, does not show in a few results.
It does move its generator on.
"""

from __future__ import annotations

import random
import types
from collections.abc import Iterator

import numpy as np

from rgblocks.modeling.block import Block

_DEPTH = 3


def generator_states(block: Block, method: str) -> list[object]:
    """Something that changes whenever one of these generators is drawn from."""
    roots = [getattr(type(block), method), *vars(block).values()]
    own = [generator for root in roots for generator in _generators(root, _DEPTH)]
    return [_state(generator) for generator in (random, np.random, *own)]


def _state(generator: object) -> object:
    if generator is random or isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, np.random.Generator):
        return repr(generator.bit_generator.state)
    _, key, *rest = generator.get_state()  # type: ignore[attr-defined]
    return key.tobytes(), *rest


def _generators(value: object, depth: int) -> Iterator[object]:
    if isinstance(value, random.SystemRandom):
        return
    if isinstance(value, np.random.Generator | np.random.RandomState | random.Random):
        yield value
    elif depth and isinstance(value, types.FunctionType):
        held = [value.__globals__.get(name) for name in value.__code__.co_names]
        held += [*(value.__defaults__ or ()), *_closure(value)]
        yield from (found for item in held for found in _generators(item, depth - 1))


def _closure(function: types.FunctionType) -> Iterator[object]:
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # a name that is not bound yet
            continue
