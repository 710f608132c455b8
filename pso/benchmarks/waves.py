"""The sine and cosine of a table of angles, which take most of a benchmark's time."""

import numpy as np
from numpy.lib.introspect import opt_func_info

from pso.fast import accelerated
from pso.types import Array

# With AVX-512, numpy takes eight tangents at once, but still one cosine at a time.
_TANGENT = opt_func_info("^tan$", "float64").get("tan", {}).get("dd", {}).get("current", "")
HAS_QUICK_TANGENT = _TANGENT.startswith(("AVX512", "X86_V4"))


@accelerated
def sin(angles: Array) -> Array:
    return np.sin(angles)


@accelerated
def cos(angles: Array) -> Array:
    if not HAS_QUICK_TANGENT:
        return np.cos(angles)
    t: Array = np.tan(0.5 * angles)
    return 2 / (1 + t * t) - 1
