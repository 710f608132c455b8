"""Short names for the types that every module passes around."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Random: TypeAlias = np.random.Generator
Document: TypeAlias = dict[str, Any]  # a JSON object

Value: TypeAlias = float | Sequence[float]  # what an objective gives for one point
Known: TypeAlias = Mapping[int, Value]  # values by their points' ids
