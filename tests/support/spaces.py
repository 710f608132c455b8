"""Problems with mixed variables, and a way to record the points that a run evaluates."""

import pso

MIXED = [
    {"name": "rate", "min": 1e-3, "max": 1, "scale": "log"},
    {"name": "n", "type": "integer", "min": 1, "max": 12},
    {"name": "solver", "type": "categorical", "choices": ["cg", "lu", "qr"]},
]


def mixed(point):
    return (point["rate"] - 0.2) ** 2 + (point["n"] - 4) ** 2 + 10 * (point["solver"] != "lu")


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
