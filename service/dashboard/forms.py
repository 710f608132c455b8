"""The forms for a new job and a new study of benchmarks. Their fields come from the catalogues."""

import json
import re
import shlex
from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import orjson
from werkzeug.datastructures import MultiDict

from pso.algorithms.catalogue import VARIANTS
from pso.benchmarks.catalogue import BENCHMARKS, Benchmark
from pso.request.stop import BENCHMARK_EVALUATIONS_PER_VARIABLE
from pso.schema.parameters import Parameter
from pso.types import Document

_TEXT_FIELDS = ("problem.benchmark", "variant", "name")  # these are never parsed as JSON
_DECIMAL_COMMA = re.compile(r"\d+,\d+")
_BOOLEANS = ["true", "false"]


class Input(NamedTuple):
    path: str  # the field's dotted path in the request, which is also its name in the form
    label: str
    default: str = ""
    about: str = ""
    choices: list[str] | None = None


_SHIFT = Input("problem.shift", "Shift", "0", "Moves the optimum by this fraction of the box.")
_ROTATE = Input("problem.rotate", "Rotate", "false", choices=_BOOLEANS)
_BUDGET = Input(
    "stop.max_evaluations", "Evaluations", f"{BENCHMARK_EVALUATIONS_PER_VARIABLE} × variables"
)
_TARGET = Input("stop.target", "Target", "none")
_SEED, _NAME = Input("seed", "Seed", "random"), Input("name", "Name", "none")


class RequestForm(ABC):
    collection: str
    typed: dict[str, str]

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

    def _filled(self, paths: Iterable[str]) -> Document:
        """Nest the values of these inputs. Others may remain from an earlier choice."""
        request: Document = {}
        for path in paths:
            if text := self.typed.get(path, "").strip():
                section, _, name = path.rpartition(".")
                parent = request.setdefault(section, {}) if section else request
                parent[name] = text if path in _TEXT_FIELDS else _parse(text, section)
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
        self.typed = typed.to_dict() | selected

    @property
    def problem_inputs(self) -> list[Input]:
        inputs = [Input("problem.dimensions", "Variables", str(self.benchmark.dimensions))]
        return inputs if self.benchmark.fixed_bounds else [*inputs, _SHIFT, _ROTATE]

    @property
    def run_inputs(self) -> list[Input]:
        return [_BUDGET, *[_TARGET] * (self.benchmark.objectives == 1), _SEED, _NAME]

    @property
    def parameter_inputs(self) -> list[Input]:
        return list(map(_input, self.variant.parameters))

    def request(self) -> Document:
        shown = [*self.problem_inputs, *self.parameter_inputs, *self.run_inputs]
        return self._filled(["problem.benchmark", "variant", *(each.path for each in shown)])


class StudyForm(RequestForm):
    collection = "studies"
    all_benchmarks, all_variants = list(BENCHMARKS), list(VARIANTS)
    problem_inputs = (
        Input("problem.dimensions", "Variables", "as published", "For those that take any number."),
        _SHIFT,
    )
    run_inputs = Input("runs", "Runs of each", "25"), _BUDGET, _TARGET, _SEED, _NAME

    def __init__(self, typed: MultiDict[str, str]) -> None:
        self.typed = typed.to_dict()
        self.benchmarks, self.variants = typed.getlist("problems"), typed.getlist("variants")
        if not ("edited" in typed or self.benchmarks or self.variants):
            self.benchmarks, self.variants = ["rastrigin"], ["dpso", "ldiw", "random"]

    def request(self) -> Document:
        shared = self._filled(each.path for each in self.problem_inputs).get("problem", {})
        problems = [
            {"benchmark": name, **_applicable(shared, BENCHMARKS.get(name))}
            for name in self.benchmarks
        ]
        rest = self._filled(each.path for each in self.run_inputs)
        return {"problems": problems, "variants": self.variants, **rest}

    def input_for(self, field: str) -> str:
        section, last = field.partition(".")[0], field.rpartition(".")[2]
        inputs = {
            each.path.rpartition(".")[2]: each.path
            for each in (*self.problem_inputs, *self.run_inputs)
        }
        return inputs.get(last, section)


def _applicable(options: Document, benchmark: Benchmark | None) -> Document:
    """Leave out the options that a benchmark does not take."""
    takes = {
        "dimensions": not benchmark or benchmark.min_dimensions != benchmark.max_dimensions,
        "shift": not (benchmark and benchmark.fixed_bounds),
    }
    return {name: value for name, value in options.items() if takes[name]}


def _input(parameter: Parameter) -> Input:
    entry = parameter.describe()
    default = entry["default"]
    shown = "automatic" if default is None else json.dumps(default).strip('"')
    choices = {"choice": entry["range"], "boolean": _BOOLEANS}.get(entry["type"])
    path = f"parameters.{parameter.name}"
    return Input(path, parameter.name, shown, entry["description"], choices)


def _parse(text: str, section: str) -> Any:
    """Parse JSON, in which a schedule may lack its brackets. Leave other text to validation."""
    may_be_list = section == "parameters" and not _DECIMAL_COMMA.fullmatch(text)
    for attempt in [text, f"[{text}]"] if may_be_list else [text]:
        with suppress(ValueError):
            return orjson.loads(attempt)
    return text
