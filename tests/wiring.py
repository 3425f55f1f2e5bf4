"""Small diagrams that many tests share."""

import numpy as np

import rgblocks as rg
from rgblocks import blocks


def chain(**named):
    """A diagram of the blocks, each wired into the next."""
    d = rg.Diagram("chain")
    previous = None
    for name, block in named.items():
        node = d.add(name, block)
        if previous is not None:
            previous >> node
        previous = node
    return d


def fed(block, **sources):
    """A diagram of `block`, named "b", with a source on each port. A number is a constant."""
    d = rg.Diagram("fed")
    node = d.add("b", block)
    for port, source in sources.items():
        source = source if isinstance(source, rg.Block) else blocks.Constant(source)
        d.add(f"{port}_source", source) >> node[port]
    return d


def run_of(diagram, t_end=1.0, **settings):
    return diagram.compile().simulate(t_end, **settings)


def assert_close(actual, expected, tolerance=1e-8):
    """Equal in shape, unless one number is expected, and within `tolerance` of the largest."""
    expected = np.asarray(expected, dtype=float)
    assert np.size(actual) > 0
    assert expected.ndim == 0 or np.shape(actual) == expected.shape
    size = np.abs(expected).max() or 1.0
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * size)
