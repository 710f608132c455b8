"""Short names for the types that every module passes around."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Uniform16: TypeAlias = NDArray[np.uint16]  # numbers from 0 to 1, in steps of 2⁻¹⁶
Random: TypeAlias = np.random.Generator
Document: TypeAlias = dict[str, Any]  # a JSON object
Observation: TypeAlias = float | Sequence[float]  # objective values, then constraint values
ObservationsById: TypeAlias = Mapping[int, Observation]  # observations, keyed by the point's id
