"""The forms for a new job and a new study of benchmarks. Their fields come from the catalogues."""

import json
import shlex
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, NamedTuple

from werkzeug.datastructures import MultiDict

from pso.algorithms.catalogue import VARIANTS
from pso.benchmarks.catalogue import BENCHMARKS, Benchmark
from pso.errors import InvalidRequestError
from pso.request.stop import BENCHMARK_EVALUATIONS_PER_VARIABLE
from pso.schema.parameters import Parameter
from pso.types import Document
from service.dashboard.typed import read_value
from service.schemas.written_numbers import is_number

_BOOLEANS = ["true", "false"]


class Input(NamedTuple):
    path: str  # the field's dotted path in the request, which is also its name in the form
    label: str
    default: str = ""
    about: str = ""
    choices: list[str] | None = None
    type: str = "number"  # or "integer", "text", or another type of a variant's parameter

    @property
    def other_choices(self) -> list[str]:
        """The default is chosen by leaving the input empty."""
        return [choice for choice in self.choices or () if choice != self.default]

    def read(self, text: str) -> Any:
        if self.type == "text":
            return text
        if self.type == "coefficient" and "," in text and not text.startswith("["):
            # A schedule may lack its brackets, but 0,3 could as well be one number.
            return text if is_number(text) else read_value(self.path, f"[{text}]")
        return read_value(self.path, text, whole=self.type == "integer")


_SHIFT = Input("problem.shift", "Shift", "0", "Moves the optimum by this fraction of the box.")
_ROTATE = Input("problem.rotate", "Rotate", "false", choices=_BOOLEANS)
_DIMENSIONS = Input("problem.dimensions", "Variables", type="integer")
_DEFAULT_BUDGET = f"{BENCHMARK_EVALUATIONS_PER_VARIABLE} × variables"
_BUDGET = Input("stop.max_evaluations", "Evaluations", _DEFAULT_BUDGET, type="integer")
_RUNS = Input("runs", "Runs of each", "25", type="integer")
_TARGET = Input("stop.target", "Target", "none")
_SEED = Input("seed", "Seed", "random", type="integer")
_NAME = Input("name", "Name", "none", type="text")


class RequestForm(ABC):
    collection: str

    def __init__(self, typed: dict[str, str]) -> None:
        self.typed = typed
        self.unreadable: dict[str, str] = {}  # why, by the path of the input

    @abstractmethod
    def request(self) -> Document: ...

    def input_for(self, field: str) -> str:
        """Return the name of the input that a fault in this field of the request belongs to."""
        return ".".join(field.split(".")[:2])

    def curl(self, url: str, *, with_key: bool) -> str:
        key = ' -H "Authorization: Bearer $PSO_API_KEY"' * with_key
        body = json.dumps(self.request(), ensure_ascii=False)
        return (
            f"curl {shlex.quote(f'{url}v1/{self.collection}?wait=30')}{key} -d {shlex.quote(body)}"
        )

    def _filled(self, inputs: Iterable[Input]) -> Document:
        """Nest the values of these inputs.

        What was typed for an earlier variant counts only if the present one's input can show it.
        """
        request: Document = {}
        for each in inputs:
            text = self.typed.get(each.path, "").strip()
            if text and (not each.choices or text in each.other_choices):
                section, _, name = each.path.rpartition(".")
                parent = request.setdefault(section, {}) if section else request
                try:
                    parent[name] = each.read(text)
                except InvalidRequestError as error:
                    parent[name], self.unreadable[each.path] = text, error.faults[0].message
        return request


class JobForm(RequestForm):
    collection = "jobs"

    def __init__(self, typed: MultiDict[str, str]) -> None:
        self.benchmark = BENCHMARKS.get(typed.get("problem.benchmark", ""), BENCHMARKS["rastrigin"])
        objectives = self.benchmark.objectives
        self.variants = [name for name, each in VARIANTS.items() if each.algorithm_for(objectives)]
        chosen = typed.get("variant", "")
        self.variant = VARIANTS[chosen if chosen in self.variants else "auto"]
        self.benchmarks = list(BENCHMARKS)
        selected = {"problem.benchmark": self.benchmark.name, "variant": self.variant.name}
        super().__init__(typed.to_dict() | selected)

    @property
    def problem_inputs(self) -> list[Input]:
        inputs = _DIMENSIONS._replace(default=str(self.benchmark.dimensions)), _SHIFT, _ROTATE
        return [each for each in inputs if _takes(self.benchmark, each)]

    @property
    def run_inputs(self) -> list[Input]:
        return [_BUDGET, *[_TARGET] * (self.benchmark.objectives == 1), _SEED, _NAME]

    @property
    def parameter_inputs(self) -> list[Input]:
        return list(map(_input, self.variant.parameters))

    def request(self) -> Document:
        chosen = [Input(path, "", type="text") for path in ("problem.benchmark", "variant")]
        return self._filled(
            [*chosen, *self.problem_inputs, *self.parameter_inputs, *self.run_inputs]
        )


class StudyForm(RequestForm):
    collection = "studies"
    all_benchmarks, all_variants = list(BENCHMARKS), list(VARIANTS)
    problem_inputs = (
        _DIMENSIONS._replace(default="as published", about="For those that take any number."),
        _SHIFT,
    )
    run_inputs = _RUNS, _BUDGET, _TARGET, _SEED, _NAME

    def __init__(self, typed: MultiDict[str, str]) -> None:
        super().__init__(typed.to_dict())
        self.benchmarks, self.variants = typed.getlist("problems"), typed.getlist("variants")
        if not ("edited" in typed or self.benchmarks or self.variants):
            self.benchmarks, self.variants = ["rastrigin"], ["dpso", "ldiw", "random"]

    def request(self) -> Document:
        problems = []
        for name in self.benchmarks:
            inputs = (each for each in self.problem_inputs if _takes(BENCHMARKS.get(name), each))
            problems.append({"benchmark": name, **self._filled(inputs).get("problem", {})})
        rest = self._filled(self.run_inputs)
        return {"problems": problems, "variants": self.variants, **rest}

    def input_for(self, field: str) -> str:
        section, last = field.partition(".")[0], field.rpartition(".")[2]
        inputs = {
            each.path.rpartition(".")[2]: each.path
            for each in (*self.problem_inputs, *self.run_inputs)
        }
        return inputs.get(last, section)


def _takes(benchmark: Benchmark | None, option: Input) -> bool:
    """An unknown benchmark takes every option, and is refused by the validation."""
    if benchmark and option.path == _DIMENSIONS.path:
        return benchmark.min_dimensions != benchmark.max_dimensions
    return not (benchmark and benchmark.fixed_bounds)


def _input(parameter: Parameter) -> Input:
    entry = parameter.describe()
    default = entry["default"]
    shown = "automatic" if default is None else json.dumps(default).strip('"')
    choices = {"choice": entry["range"], "boolean": _BOOLEANS}.get(entry["type"])
    path = f"parameters.{parameter.name}"
    return Input(path, parameter.name, shown, entry["description"], choices, entry["type"])
