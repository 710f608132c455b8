"""numpy's random generator, PCG64, for the compiled loop. It gives the same numbers.

numba can use numpy's own, but through a function pointer for each word, which takes twice as long.
"""

from typing import Any

import numpy as np
from numba import njit, types, uint64
from numba.extending import intrinsic

from pso.accel.kernels import inner
from pso.accel.recipe import HALF, HAS_HALF, RandomState
from pso.types import Array

_HIGH, _LOW = np.uint64(0x2360ED051FC65DA4), np.uint64(0x4385DF649FCCF645)  # PCG64's multiplier
_HALF_WORD = 2**32


@intrinsic
def _high_product(_context: Any, a: Any, b: Any) -> Any:
    """Return the upper 64 bits of a 128-bit product."""

    def generate(_context: Any, builder: Any, _signature: Any, factors: Any) -> Any:
        word = factors[0].type
        wide = type(word)(128)
        product = builder.mul(*(builder.zext(factor, wide) for factor in factors))
        return builder.trunc(builder.lshr(product, wide(64)), word)

    return types.uint64(types.uint64, types.uint64), generate


@njit(inline="always")
def _advance(high: Any, low: Any, state: RandomState) -> tuple[Any, Any, Any]:
    """Return the generator's next state, and its output."""
    new_low = low * _LOW + state[3]
    carry = uint64(new_low < state[3]) + _high_product(low, _LOW)  # type: ignore[call-arg]
    high = low * _HIGH + high * _LOW + state[2] + carry
    mixed, turn = high ^ new_low, high >> uint64(58)
    return high, new_low, mixed >> turn | mixed << (-turn & uint64(63))


@inner
def words(state: RandomState, count: int) -> RandomState:
    """Draw `count` 64-bit words, as numpy's `random_raw` does."""
    high, low, drawn = state[0], state[1], np.empty(count, np.uint64)
    for i in range(count):
        high, low, drawn[i] = _advance(high, low, state)
    state[0], state[1] = high, low
    return drawn


@inner
def _word(state: RandomState) -> Any:
    state[0], state[1], word = _advance(state[0], state[1], state)
    return word


@njit(inline="always")
def _fraction(word: Any) -> Any:
    return np.int64(word >> uint64(11)) * 2.0**-53


@inner
def random(state: RandomState) -> Any:
    """Draw one float uniformly from [0, 1)."""
    return _fraction(_word(state))


@inner
def randoms(state: RandomState, count: int) -> Array:
    """Draw `count` floats uniformly from [0, 1)."""
    high, low, drawn = state[0], state[1], np.empty(count)
    for i in range(count):
        high, low, word = _advance(high, low, state)
        drawn[i] = _fraction(word)
    state[0], state[1] = high, low
    return drawn


@inner
def uniform(state: RandomState, limit: float) -> Any:
    """Draw from −limit to limit."""
    return -limit + 2 * limit * random(state)


@inner
def integer(state: RandomState, count: int) -> Any:
    """Draw an index below a count of 2 to 2³¹ from half a word, by Lemire's method."""
    while True:
        if state[HAS_HALF]:
            half, state[HAS_HALF] = state[HALF], 0
        else:
            word = _word(state)
            half, state[HALF], state[HAS_HALF] = word % uint64(_HALF_WORD), word >> uint64(32), 1
        index, rest = divmod(np.int64(half) * count, _HALF_WORD)
        if rest >= count or rest >= _HALF_WORD % count:
            return index
