"""Cheap stand-ins for expensive objectives. A seed picks the instance of a problem.

`auto` was tuned on `TUNING` alone. The docs report `PUBLISHED`.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from math import nan
from typing import Any

import numpy as np

from benchmarks.quality.expensive import functions, many_variables, noisy, real_data
from benchmarks.quality.expensive.functions import Vector
from benchmarks.quality.expensive.problem import (
    Point,
    Problem,
    Suite,
    Variable,
    bbob,
    formula,
    on_vector,
    real,
    shifted,
)


def _integer(name: str, low: int, high: int, **more: Any) -> Variable:
    return {"name": name, "type": "integer", "min": low, "max": high, **more}


def mixed_integer(number: int, levels: Sequence[int], reals: int, seed: int) -> Problem:
    """A BBOB function whose first variables lie on grids that pass through its optimum."""
    import cocoex

    count = len(levels)
    function = cocoex.BareProblem("bbob", number, count + reals, seed + 1)
    spacing = 8 / (np.array(levels) - 1)
    first = (np.array(function.best_parameter()[:count]) + 4) % spacing - 4

    def outputs(x: Vector) -> list[float]:
        return [function(np.concatenate([first + spacing * x[:count], x[count:]]))]

    variables = [_integer(f"n{i}", 0, size - 1) for i, size in enumerate(levels)]
    variables += [real(f"x{i}", -5, 5) for i in range(reals)]
    return Problem(variables, on_vector(outputs), function.best_value())


def stepped_vessel(seed: int) -> Problem:
    plates = [real(name, 0.0625, 6.1875, step=0.0625) for name in ("shell", "head")]
    variables = [*plates, real("radius", 10, 200), real("length", 10, 200)]
    return Problem(variables, on_vector(functions.pressure_vessel), 6.059714335, constraints=3)


def categorical(sizes: Sequence[int], reals: int, seed: int) -> Problem:
    """Every choice has a cost, makes the bowl steeper by that cost, and moves its minimum."""
    rng = np.random.default_rng([seed, *sizes])
    costs = [rng.permutation(size) / size for size in sizes]
    moves = [rng.uniform(-0.15, 0.15, (size, reals)) for size in sizes]
    middle = rng.uniform(-0.4, 0.4, reals)

    def outputs(point: Point) -> list[float]:
        picks = [ord(point[f"c{i}"]) - ord("a") for i in range(len(sizes))]
        cost = sum(each[pick] for each, pick in zip(costs, picks, strict=True))
        best = middle + sum(each[pick] for each, pick in zip(moves, picks, strict=True))
        z = np.array([point[f"x{i}"] for i in range(reals)]) - best
        return [cost + (1 + cost) * (np.cosh(2 * z) - 1 + 0.1 * np.sin(3 * z) ** 2).sum() / 2]

    variables: list[Variable] = [
        {"name": f"c{i}", "choices": list("abcdefghijkl"[:size])} for i, size in enumerate(sizes)
    ]
    return Problem(variables + [real(f"x{i}", -1, 1) for i in range(reals)], outputs)


def partly_invalid(number: int, dimensions: int, seed: int) -> Problem:
    """A BBOB function that has no value beyond a plane, which passes at 1 from its optimum."""
    import cocoex

    function = cocoex.BareProblem("bbob", number, dimensions, seed + 1)
    best = np.array(function.best_parameter())
    normal = np.random.default_rng(seed).standard_normal(dimensions)
    normal *= np.sign(normal @ best) / np.linalg.norm(normal)

    def outputs(x: Vector) -> list[float]:
        return [function(x) if normal @ (x - best) < 1 else nan]

    return formula(outputs, [(-5, 5)] * dimensions, seed, minimum=function.best_value())


def branches(tree: Sequence[Sequence[int]], shared: int, seed: int) -> Problem:
    """A family, then a method of that family, and then that method's own real variables.

    `tree` gives the number of variables of each method of each family. The function is a smooth
    bowl in the active variables, whose floor and minimum depend on the method.
    """
    rng = np.random.default_rng([seed, shared, *map(len, tree)])
    variables: list[Variable] = [{"name": "family", "choices": list(range(len(tree)))}]
    variables += [real(f"s{i}", -1, 1) for i in range(shared)]
    own = {}
    for family, sizes in enumerate(tree):
        methods = list(range(len(sizes)))
        variables.append({"name": f"m{family}", "choices": methods, "when": {"family": family}})
        for method, size in enumerate(sizes):
            own[family, method] = names = [f"x{family}{method}{i}" for i in range(size)]
            variables += [real(name, -1, 1, when={f"m{family}": method}) for name in names]
    floors = dict(zip(own, 0.25 * rng.permutation(len(own)), strict=True))
    best = {each["name"]: rng.uniform(-0.7, 0.7) for each in variables}
    weight = {each["name"]: rng.uniform(0.5, 2) for each in variables}

    def outputs(point: Point) -> list[float]:
        leaf = point["family"], point[f"m{point['family']}"]
        names = [*own[leaf], *(f"s{i}" for i in range(shared))]
        z = np.array([weight[name] * (point[name] - best[name]) for name in names])
        return [floors[leaf] + (np.exp(z / 2) - 1 - z / 2).sum() * 4 + 0.2 * z.sum() ** 2]

    return Problem(variables, outputs)


@cache
def _split(dataset: str) -> list[Any]:
    from sklearn import datasets, model_selection, preprocessing

    features, target = getattr(datasets, f"load_{dataset}")(return_X_y=True)
    if dataset == "diabetes":
        target = preprocessing.scale(target)
    features = preprocessing.scale(features)
    sizes = {"train_size": 200, "test_size": 200}
    return list(model_selection.train_test_split(features, target, random_state=1, **sizes))


def _squared_error(estimator: Any, dataset: str) -> list[float]:
    train, test, known, truth = _split(dataset)
    return [np.mean((estimator.fit(train, known).predict(test) - truth) ** 2)]


def support_vectors(dataset: str, seed: int, kernels: bool = False) -> Problem:
    from sklearn.svm import SVR

    variables = [real("C", 1e-2, 1e2, scale="log"), real("epsilon", 1e-3, 1, scale="log")]
    gamma = real("gamma", 1e-4, 1, scale="log")
    if kernels:
        variables += [
            {"name": "kernel", "choices": ["linear", "rbf", "poly", "sigmoid"]},
            gamma | {"when": {"kernel": ["rbf", "poly", "sigmoid"]}},
            _integer("degree", 2, 5, when={"kernel": "poly"}),
            real("coef0", -1, 1, when={"kernel": ["poly", "sigmoid"]}),
        ]
    else:
        variables.append(gamma)
    return Problem(variables, lambda point: _squared_error(SVR(max_iter=2000, **point), dataset))


def regression_tree(dataset: str, seed: int) -> Problem:
    from sklearn.tree import DecisionTreeRegressor

    variables = [
        _integer("max_depth", 1, 12),
        _integer("min_samples_leaf", 1, 60, scale="log"),
        real("max_features", 0.1, 1),
        real("ccp_alpha", 1e-5, 0.1, scale="log"),
        {"name": "splitter", "choices": ["best", "random"]},
    ]
    tree = partial(DecisionTreeRegressor, random_state=0)
    return Problem(variables, lambda point: _squared_error(tree(**point), dataset))


def nearest_neighbours(dataset: str, seed: int) -> Problem:
    """The variables scale six features, so the error is piecewise constant in them."""
    from sklearn.neighbors import KNeighborsRegressor

    train, test, known, truth = _split(dataset)

    def outputs(x: Vector) -> list[float]:
        model = KNeighborsRegressor(int(x[0])).fit(train[:, :6] * x[1:], known)
        return [np.mean((model.predict(test[:, :6] * x[1:]) - truth) ** 2)]

    scales = [real(f"w{i}", 0.03, 3, scale="log") for i in range(6)]
    return Problem([_integer("k", 1, 50, scale="log"), *scales], on_vector(outputs))


def _bbob(*cases: tuple[int, int]) -> dict[str, Callable[[int], Problem]]:
    return {f"f{number} in {size}": partial(bbob, number, size) for number, size in cases}


_TANG = -39.16616570377141  # the minimum of Styblinski-Tang, per variable
_TRUSS = [(1, 3), (2**0.5, 3), (2**0.5, 3), (1, 3)]

TUNING: Suite = {
    "smooth": _bbob((2, 3), (6, 5), (8, 10), (9, 2), (10, 5), (12, 3), (14, 10), (8, 4), (11, 6)),
    "several basins": {
        "branin": partial(shifted, functions.branin, [(-5, 10), (0, 15)], minimum=0.39788735773),
        "levy": partial(shifted, functions.levy, [(-10, 10)] * 4),
        "michalewicz": partial(
            formula, functions.michalewicz, [(0, np.pi)] * 3, minimum=-2.7603947
        ),
        **_bbob((21, 2), (22, 5)),
    },
    "rugged": _bbob((15, 5), (17, 10), (7, 5), (13, 5), (20, 2)),
    "integers": {"f14 on grids": partial(mixed_integer, 14, (4, 8, 16), 2)},
    "categories": {"four of six": partial(categorical, (6, 6, 6, 6), 2)},
    "constraints": {
        "gramacy": partial(
            formula, functions.gramacy, [(0, 1)] * 2, minimum=0.599788052, constraints=2
        ),
        "vessel": stepped_vessel,
        "cantilever": partial(
            formula, functions.cantilever, [(1, 20)] * 5, minimum=1.33995636, constraints=1
        ),
    },
    "invalid points": {"f8 with a wall": partial(partly_invalid, 8, 3)},
    "noise": {"noisy f14": partial(bbob, 14, 3, noise=0.5)},
    "fronts": {
        "convex": partial(formula, functions.convex_front, [(0, 1)] * 5, reference=[1.1, 2])
    },
    "scikit-learn": {
        "svr on diabetes": partial(support_vectors, "diabetes"),
        "tree on cancer": partial(regression_tree, "breast_cancer"),
    },
    "conditional": {"two by two": partial(branches, [(2, 1), (1, 2)], 1)},
}

PUBLISHED: Suite = {
    "smooth": _bbob((1, 20), (2, 6), (6, 8), (9, 5), (10, 3), (12, 5), (14, 6)),
    "several basins": {
        "camel": partial(
            shifted, functions.six_hump_camel, [(-3, 3), (-2, 2)], minimum=-1.03162845349
        ),
        "goldstein": partial(shifted, functions.goldstein_price, [(-2, 2)] * 2, minimum=3),
        "tang": partial(shifted, functions.styblinski_tang, [(-5, 5)] * 4, minimum=4 * _TANG),
        **_bbob((21, 4)),
    },
    "rugged": {
        "ackley": partial(shifted, functions.ackley, [(-15, 15)] * 6),
        **_bbob((18, 4), (13, 10)),
    },
    "integers": {"f9 on grids": partial(mixed_integer, 9, (5, 11, 21), 3)},
    "categories": {
        "three of five": partial(categorical, (5, 5, 5), 3),
        "ten and three": partial(categorical, (10, 3), 4),
    },
    "constraints": {
        "g24": partial(
            formula, functions.g24, [(0, 3), (0, 4)], minimum=-5.5080132716, constraints=2
        ),
        "g9": partial(formula, functions.g9, [(-10, 10)] * 7, minimum=680.6300574, constraints=4),
        "spring": partial(
            formula,
            functions.spring,
            [(0.05, 0.2), (0.25, 1.3), (2, 15)],
            minimum=0.012665233,
            constraints=4,
        ),
    },
    "invalid points": {"f14 with a wall": partial(partly_invalid, 14, 4)},
    "noise": {
        "noisy f1": partial(bbob, 1, 5, noise=2.0),
        "noisy camel": partial(
            shifted, functions.six_hump_camel, [(-2, 2), (-1, 1)], minimum=-1.03162845349, noise=0.1
        ),
    },
    "fronts": {
        "fonseca": partial(shifted, functions.fonseca_fleming, [(-2, 2)] * 3, reference=[1, 1]),
        "truss": partial(formula, functions.four_bar_truss, _TRUSS, reference=[3100, 0.045]),
        "sphere": partial(formula, functions.spherical_front, [(0, 1)] * 5, reference=[1.2] * 3),
    },
    "scikit-learn": {
        "svr on cancer": partial(support_vectors, "breast_cancer"),
        "neighbours": partial(nearest_neighbours, "diabetes"),
    },
    "conditional": {
        "three families": partial(branches, [(2,), (1, 2), (2,)], 0),
        "shared variables": partial(branches, [(1, 1), (2, 1)], 2),
        "svr kernels": partial(support_vectors, "diabetes", kernels=True),
    },
}

_FURTHER_SUITES = [
    suite for each in (real_data, many_variables, noisy) for suite in (each.TUNING, each.PUBLISHED)
]
PROBLEMS = {
    name: build
    for suite in (TUNING, PUBLISHED, *_FURTHER_SUITES)
    for problems in suite.values()
    for name, build in problems.items()
}
