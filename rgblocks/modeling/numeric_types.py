"""What may stand where a block or a diagram takes numbers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from rgblocks.modeling.tracing import Scalar

# One number, which may be uncertain.
Number: TypeAlias = float | np.floating[Any] | np.integer[Any] | Scalar
# One or more. A type checker takes a list that mixes numbers and Uncertains for one of objects.
Numbers: TypeAlias = ArrayLike | Scalar | Sequence[object]
