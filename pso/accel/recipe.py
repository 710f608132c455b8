"""What the compiled loop is told about a swarm and its run. Importing this needs no numba."""

from collections.abc import Callable
from contextvars import ContextVar
from enum import IntEnum, auto
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pso.types import Array, Indices, Random

# These are the columns of the table of coefficients, which has a row for each iteration.
W, C1, C2, C_UP, CHI, C3, CROSSING = range(COEFFICIENTS := 7)
REFLECT, CLAMP, REDRAW, REDRAW_SHARED = range(4)
# Compiled code cannot take a Python function as an argument, so the loop finds the objective here.
PYTHON_OBJECTIVE = ContextVar[Callable[[Array], Array]]("objective")


# This holds PCG64's state and increment, each as a high and a low word, then a buffered half word.
RandomState: TypeAlias = NDArray[np.uint64]
HAS_HALF, HALF = 4, 5


def random_state(rng: Random) -> RandomState:
    """Copy the state of a numpy generator into the array that the compiled loop advances."""
    state = rng.bit_generator.state
    words = (word for name in ("state", "inc") for word in divmod(state["state"][name], 2**64))
    return np.array([*words, state["has_uint32"], state["uinteger"]], np.uint64)


def set_random_state(rng: Random, words: RandomState) -> None:
    """Write the compiled loop's random state back into a numpy generator."""
    high, low, _, _, has_half, half = words.tolist()
    state = dict(rng.bit_generator.state, has_uint32=has_half, uinteger=half)
    state["state"]["state"] = high << 64 | low
    rng.bit_generator.state = state


class Objective(IntEnum):
    """The benchmarks that the loop can evaluate itself."""

    in_python = 0
    rastrigin = auto()
    sphere = auto()
    quadric = auto()
    schwefel_2_21 = auto()
    rosenbrock = auto()
    schwefel_2_26 = auto()
    ackley = auto()
    griewank = auto()
    griewank_100 = auto()
    penalized_1 = auto()
    penalized_2 = auto()


class Loop(NamedTuple):
    """The compiled functions of `pso.accel.loop`."""

    iterate: Callable[..., Array]
    evaluate: Callable[[int, Array], Array]


class Recipe(NamedTuple):
    """The parts that a swarm has. Each flag stands for the class or the parameter of that name."""

    lower: Array
    upper: Array
    neighbours: Indices  # each particle's neighbours, or no row for the global topology
    velocity_limit: float
    max_velocity: float
    boundary: int
    correlation: int = 0  # the correlation of r1 and r2: 0, 1 or −1
    per_particle: bool = False
    constriction: bool = False
    dispersed: bool = False
    as_printed: bool = False
    distribution_vector: bool = False
    d_min: float = 0.0
    d_max: float = 0.0
    passive_congregation: bool = False
    reinit_zero_velocity: bool = False
    crossing_over: bool = False
    velocity_reset: bool = False


class SwarmArrays(NamedTuple):
    """The arrays of a swarm, which the compiled loop changes in place."""

    x: Array
    v: Array
    p: Array
    x_values: Array
    p_values: Array
    best_point: Array
