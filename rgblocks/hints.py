"""Types for annotating a block's arguments and methods."""

from rgblocks.modeling.block import Equations, Values
from rgblocks.modeling.numeric_types import Number, Numbers

__all__ = ["Equations", "Number", "Numbers", "Values"]
