"""Problems with mixed variables, and a way to record the points that a run evaluates."""

from math import log10

import pso

MIXED = [
    {"name": "rate", "min": 1e-3, "max": 1, "scale": "log"},
    {"name": "n", "type": "integer", "min": 1, "max": 12},
    {"name": "solver", "type": "categorical", "choices": ["cg", "lu", "qr"]},
]


def mixed(point):
    return (point["rate"] - 0.2) ** 2 + (point["n"] - 4) ** 2 + 10 * (point["solver"] != "lu")


CONDITIONAL = [
    {"name": "kernel", "choices": ["linear", "rbf", "poly"]},
    {"name": "gamma", "min": 1e-4, "max": 1, "scale": "log", "when": {"kernel": ["rbf", "poly"]}},
    {"name": "degree", "type": "integer", "min": 2, "max": 5, "when": {"kernel": "poly"}},
    {"name": "offset", "min": -1, "max": 1, "when": {"degree": [3, 4]}},
    {"name": "shrink", "type": "boolean"},
]


def conditional(point):
    """Check that the point has exactly its active variables. The minimum, 0, needs them all."""
    assert ("gamma" in point) == (point["kernel"] != "linear")
    assert ("degree" in point) == (point["kernel"] == "poly")
    assert ("offset" in point) == (point.get("degree") in (3, 4))
    assert isinstance(point["shrink"], bool)
    reals = (log10(point.get("gamma", 1)) + 2) ** 2 / 4 + (point.get("offset", 1) - 0.3) ** 2
    return reals + abs(point.get("degree", 5) - 3) / 2 + (not point["shrink"])


def integers(names, low, high):
    return [{"name": name, "type": "integer", "min": low, "max": high} for name in names]


def watched(objective, **options):
    """Run `pso.minimize`, and return its result with every point that the objective got."""
    sent = []

    def f(point):
        sent.append(point.copy() if isinstance(point, dict) else point.tolist())
        return objective(point)

    return pso.minimize(f, **{"seed": 0} | options), sent


def faults(**options):
    """Return the message with which `pso.minimize` refuses these options, or "" if it does not."""
    try:
        pso.minimize(lambda _: 0.0, max_evaluations=1, **options)
    except pso.InvalidRequestError as error:
        return str(error)
    return ""
