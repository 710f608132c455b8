"""Problems from measurements: YAHPO Gym's tuning surfaces, and tables of laboratory experiments.

The files are not in this repository. docs/explanation/benchmarks.md says where they come from.
"""

import csv
import json
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.quality.expensive.problem import Point, Problem, Suite, Variable

FOLDERS: list[Path] = []  # The command line puts its `--data` here, in every process.
LONGEST_TRAINING = {"epoch": 52, "trainsize": 1.0, "repl": 10}


class Surface(NamedTuple):
    """The layout of one of YAHPO's networks, which predicts the accuracy of a training run."""

    categorical: tuple[str, ...]  # the first names the task
    numeric: tuple[str, ...]
    accuracy_column: int
    perfect: float  # the accuracy without any error


_IMPUTATION = "num.impute.selected.cpo"
SURFACES = {
    "lcbench": Surface(
        ("OpenML_task_id",),
        (
            *("epoch", "batch_size", "learning_rate", "momentum", "weight_decay", "num_layers"),
            *("max_units", "max_dropout"),
        ),
        1,
        100,
    ),
    "rbv2_rpart": Surface(
        ("task_id", _IMPUTATION),
        ("cp", "maxdepth", "minbucket", "minsplit", "trainsize", "repl"),
        0,
        1,
    ),
    "rbv2_xgboost": Surface(
        ("task_id", "booster", _IMPUTATION),
        (
            *("nrounds", "eta", "gamma", "lambda", "alpha", "subsample", "max_depth"),
            *("min_child_weight", "colsample_bytree", "colsample_bylevel", "rate_drop"),
            *("skip_drop", "trainsize", "repl"),
        ),
        0,
        1,
    ),
}


def tuning_surface(model: str, task: str, seed: int) -> Problem:
    """The error rate, in percent, of a model on one data set, after an `epoch` or all of them."""
    surface, folder = SURFACES[model], FOLDERS[0] / "yahpo" / model
    fixed = {surface.categorical[0]: task, **LONGEST_TRAINING}
    codes = json.loads((folder / "encoding.json").read_bytes())
    network = _network(folder / "model.onnx")
    first, second = (each.name for each in network.get_inputs())

    def error_rate(point: Point) -> list[float]:
        point = fixed | point
        inputs = {
            first: np.array([[codes[name][point[name]] for name in surface.categorical]], np.int32),
            second: np.array([[point.get(name, 0) for name in surface.numeric]], np.float32),
        }
        accuracy = float(network.run(None, inputs)[0][0, surface.accuracy_column])
        return [100 * (1 - accuracy / surface.perfect)]

    variables = _variables(json.loads((folder / "config_space.json").read_bytes()))
    return Problem([each for each in variables if each["name"] not in fixed], error_rate)


@cache
def _network(path: Path) -> Any:
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 3
    return onnxruntime.InferenceSession(path, options)


def _variables(config_space: dict[str, Any]) -> list[Variable]:
    """Translate a search space from the JSON of the ConfigSpace library."""
    variables = {each["name"]: _variable(each) for each in config_space["hyperparameters"]}
    for rule in config_space["conditions"]:
        variables[rule["child"]]["when"] = {rule["parent"]: rule.get("values", rule.get("value"))}
    return list(variables.values())


def _variable(given: dict[str, Any]) -> Variable:
    if "choices" in given:
        return {"name": given["name"], "choices": given["choices"]}
    variable = {"name": given["name"], "min": given["lower"], "max": given["upper"]}
    variable |= {"scale": "log"} if given["log"] else {}
    return variable | ({"type": "integer"} if given["type"] == "uniform_int" else {})


def laboratory_table(
    name: str, factors: range, output: int, sign: int, seed: int, part: int | None = None
) -> Problem:
    """A table with a row for each combination of its factors. `sign` is −1 for a yield.

    With `part`, the first factor is fixed at that level.
    """
    with (FOLDERS[0] / "lab" / f"{name}.csv").open(encoding="utf-8") as file:
        table = np.array([row for row in csv.reader(file) if row[0] != "entry"])
    levels = np.column_stack([np.unique(table[:, j], return_inverse=True)[1] for j in factors])
    values = sign * table[:, output].astype(float)
    if part is not None:
        levels, values = levels[levels[:, 0] == part, 1:], values[levels[:, 0] == part]
    by_levels = dict(zip(map(tuple, levels.tolist()), values.tolist(), strict=True))
    variables: list[Variable] = [
        {"name": f"factor {j}", "choices": np.unique(column).tolist()}
        for j, column in enumerate(levels.T)
    ]
    return Problem(variables, lambda point: [by_levels[tuple(point.values())]], values.min())


def _surfaces(model: str, *tasks: int) -> Suite:
    return {model: {f"{model} {task}": partial(tuning_surface, model, str(task)) for task in tasks}}


_SUZUKI = partial(laboratory_table, "suzuki_edbo", range(5), 5, -1)
_BUCHWALD = partial(laboratory_table, "buchwald_a", range(4), 4, -1)
_DYES = partial(laboratory_table, "dye_lasers", range(3))
_REDOXMERS = partial(laboratory_table, "redoxmers", range(4))

TUNING: Suite = {
    **_surfaces("lcbench", 126025, 146212, 167104, 167152, 167184, 167200, 168330, 168868, 189862),
    **_surfaces("rbv2_rpart", 1468, 1478, 22, 307, 40979, 54),
    **_surfaces("rbv2_xgboost", 1468, 1478, 1493, 22, 300, 307, 40979, 41163, 54),
    "laboratory tables": {
        "dye lasers, overlap": partial(_DYES, 4, 1),
        "dye lasers, rate": partial(_DYES, 5, -1),
        "redoxmers, potential": partial(_REDOXMERS, 5, 1),
        "redoxmers, solvation": partial(_REDOXMERS, 6, 1),
        **{f"suzuki, electrophile {k}": partial(_SUZUKI, part=k) for k in (0, 2)},
        **{f"buchwald, halide {k}": partial(_BUCHWALD, part=k) for k in (0, 1)},
    },
}

PUBLISHED: Suite = {
    **_surfaces("lcbench", 167168, 189873, 189906),
    **_surfaces("rbv2_rpart", 14, 40499),
    **_surfaces("rbv2_xgboost", 12, 1501, 16, 40499),
    "laboratory tables": {
        "arylation": partial(laboratory_table, "direct_arylation", range(1, 6), 6, -1),
        "suzuki": _SUZUKI,
        "buchwald": _BUCHWALD,
        "dye lasers": partial(_DYES, 3, -1),
        "redoxmers": partial(_REDOXMERS, 4, 1),
    },
}
