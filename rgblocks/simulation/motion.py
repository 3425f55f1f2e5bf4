"""The size against which an error in a quantity is judged."""

from __future__ import annotations

# A quantity counts as far from its origin once its size is this many times its range.
FAR = 100.0
ROUNDING = 1e-15
# The share by which a number is moved, to see how far its rounding carries.
NUDGE = 1e-13


def extent(low: float, high: float, least: float = 1e-6) -> float:
    """The size of what moved from `low` to `high`; far from the origin, FAR times its range.

    It is never below the fraction `least` of the size, where rounding takes over.
    """
    size = max(high, -low)
    return min(size, max(FAR * (high - low), least * size))
