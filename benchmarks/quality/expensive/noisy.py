"""Problems with noise. The sums of squares and their starts are Moré, Garbow and Hillstrom's."""

from collections.abc import Callable, Sequence
from functools import partial

from benchmarks.quality.expensive import functions
from benchmarks.quality.expensive.problem import Formula, Problem, Suite, bbob, formula, shifted

RELATIVE = 0.1


def _from(
    start: Sequence[float], function: Formula, bounds: tuple[float, float], minimum: float = 0.0
) -> Callable[[int], Problem]:
    box = [bounds] * len(start)
    return partial(
        formula, function, box, minimum=minimum, noise=RELATIVE, is_relative=True, start=start
    )


def _relative(number: int, dimensions: int) -> Callable[[int], Problem]:
    return partial(bbob, number, dimensions, noise=RELATIVE, is_relative=True)


TUNING: Suite = {
    "relative noise, from a start": {
        "noisy wood": _from([-3, -1, -3, -1], functions.wood, (-5, 5)),
        "noisy beale": _from([1, 1], functions.beale, (-4.5, 4.5)),
        "noisy chebyquad in 6": _from(
            [j / 7 for j in range(1, 7)], functions.chebyquad, (-0.5, 1.7)
        ),
        "noisy trigonometric": _from([0.1] * 10, functions.trigonometric, (-1, 2)),
    },
    "relative noise": {
        "f8 in 4, relative": _relative(8, 4),
        "f14 in 8, relative": _relative(14, 8),
        "f10 in 3, relative": _relative(10, 3),
    },
    "constant noise": {
        "noisy f14 in 6": partial(bbob, 14, 6, noise=0.3),
        "noisy f9 in 3": partial(bbob, 9, 3, noise=1.0),
        "noisy f1 in 10": partial(bbob, 1, 10, noise=1.0),
        "noisy levy": partial(shifted, functions.levy, [(-10, 10)] * 4, noise=0.3),
    },
}

PUBLISHED: Suite = {
    "relative noise, from a start": {
        "noisy rosenbrock": _from([-1.2, 1], functions.rosenbrock, (-3, 3)),
        "noisy powell": _from([3, -1, 0, 1], functions.powell_singular, (-4, 5)),
        "noisy chebyquad": _from(
            [j / 9 for j in range(1, 9)], functions.chebyquad, (-0.5, 1.7), 3.516e-3
        ),
    },
    "relative noise": {
        "f6 in 5, relative": _relative(6, 5),
        "f2 in 6, relative": _relative(2, 6),
    },
    "constant noise": {
        "noisy hartmann": partial(
            formula, functions.hartmann, [(0, 1)] * 6, minimum=-3.32237, noise=0.1
        ),
        "noisy branin": partial(
            shifted, functions.branin, [(-5, 10), (0, 15)], minimum=0.397887, noise=1.0
        ),
        "noisy f1 in 8": partial(bbob, 1, 8, noise=0.5),
    },
}
