"""Types for annotating a block's arguments and methods."""

from rgblocks.modeling.block import Equations, Values

__all__ = ["Equations", "Values"]
