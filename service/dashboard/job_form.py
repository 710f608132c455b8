"""The form for a new benchmark job. Its fields come from the catalogues."""

import json
import re
import shlex
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import orjson

from pso.algorithms.catalogue import VARIANTS
from pso.benchmarks.catalogue import BENCHMARKS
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


class JobForm:
    def __init__(self, typed: Mapping[str, str]) -> None:
        self.benchmark = BENCHMARKS.get(typed.get("problem.benchmark", ""), BENCHMARKS["rastrigin"])
        objectives = self.benchmark.objectives
        self.variants = [name for name, each in VARIANTS.items() if each.algorithm_for(objectives)]
        chosen = typed.get("variant", "")
        self.variant = VARIANTS[chosen if chosen in self.variants else "auto"]
        self.benchmarks = list(BENCHMARKS)
        selected = {"problem.benchmark": self.benchmark.name, "variant": self.variant.name}
        self.typed = {**typed, **selected}

    @property
    def problem_inputs(self) -> list[Input]:
        inputs = [Input("problem.dimensions", "Variables", str(self.benchmark.dimensions))]
        if self.benchmark.fixed_bounds:
            return inputs
        return [
            *inputs,
            Input("problem.shift", "Shift", "0", "Moves the optimum by this fraction of the box."),
            Input("problem.rotate", "Rotate", "false", choices=_BOOLEANS),
        ]

    @property
    def run_inputs(self) -> list[Input]:
        budget = f"{BENCHMARK_EVALUATIONS_PER_VARIABLE} × variables"
        target = [Input("stop.target", "Target", "none")] * (self.benchmark.objectives == 1)
        return [
            Input("stop.max_evaluations", "Evaluations", budget),
            *target,
            Input("seed", "Seed", "random"),
            Input("name", "Name", "none"),
        ]

    @property
    def parameter_inputs(self) -> list[Input]:
        return list(map(_input, self.variant.parameters))

    def request(self) -> Document:
        """Build the request from the visible fields. Others may remain from an earlier choice."""
        shown = [*self.problem_inputs, *self.parameter_inputs, *self.run_inputs]
        request: Document = {}
        for path in ["problem.benchmark", "variant", *(each.path for each in shown)]:
            if text := self.typed.get(path, "").strip():
                section, _, name = path.rpartition(".")
                parent = request.setdefault(section, {}) if section else request
                parent[name] = text if path in _TEXT_FIELDS else _parse(text, section)
        return request

    def curl(self, url: str, *, with_key: bool) -> str:
        key = ' -H "Authorization: Bearer $PSO_API_KEY"' * with_key
        body = json.dumps(self.request(), ensure_ascii=False)
        return f"curl {shlex.quote(f'{url}v1/jobs?wait=30')}{key} -d {shlex.quote(body)}"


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
