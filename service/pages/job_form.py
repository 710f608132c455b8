"""The form for a benchmark job: its fields from the catalogues, and the request that it makes."""

import json
import re
import shlex
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import orjson

from pso.benchmarks.catalogue import BENCHMARKS
from pso.parameters import Parameter
from pso.request.stop import BENCHMARK_EVALUATIONS_PER_VARIABLE
from pso.types import Document
from pso.variants import VARIANTS

_TEXTS = ("problem.benchmark", "variant", "name")  # which are never read as JSON
_DECIMAL_COMMA = re.compile(r"\d+,\d+")
_SWITCH = ["true", "false"]


class Input(NamedTuple):
    path: str  # in the request, and its name in the form
    label: str
    default: str = ""
    about: str = ""
    choices: list[str] | None = None


class JobForm:
    def __init__(self, typed: Mapping[str, str]) -> None:
        self.benchmark = BENCHMARKS.get(typed.get("problem.benchmark", ""), BENCHMARKS["rastrigin"])
        able = {
            name: each for name, each in VARIANTS.items() if each.serving(self.benchmark.objectives)
        }
        self.variant, self.variants = able.get(typed.get("variant", ""), able["auto"]), list(able)
        self.benchmarks = list(BENCHMARKS)
        self.typed = {
            **typed,
            "problem.benchmark": self.benchmark.name,
            "variant": self.variant.name,
        }

    @property
    def problem_inputs(self) -> list[Input]:
        inputs = [Input("problem.dimensions", "Variables", str(self.benchmark.dimensions))]
        if self.benchmark.walled:
            return inputs
        return [
            *inputs,
            Input("problem.shift", "Shift", "0", "Moves the optimum by this share of the box."),
            Input("problem.rotate", "Rotate", "false", choices=_SWITCH),
        ]

    @property
    def run_inputs(self) -> list[Input]:
        budget = f"{BENCHMARK_EVALUATIONS_PER_VARIABLE} × variables"
        target = [Input("stop.target", "Target", "none")] * (self.benchmark.objectives == 1)
        return [
            Input("stop.max_evaluations", "Evaluations", budget),
            *target,
            Input("seed", "Seed", "drawn"),
            Input("name", "Name", "none"),
        ]

    @property
    def parameter_inputs(self) -> list[Input]:
        return list(map(_input, self.variant.parameters))

    def request(self) -> Document:
        """Only of the fields that are on show, since others may be left from an earlier choice."""
        shown = [*self.problem_inputs, *self.parameter_inputs, *self.run_inputs]
        request: Document = {}
        for path in ["problem.benchmark", "variant", *(each.path for each in shown)]:
            if text := self.typed.get(path, "").strip():
                section, _, name = path.rpartition(".")
                holder = request.setdefault(section, {}) if section else request
                holder[name] = (
                    text if path in _TEXTS else _value(text, may_be_list=section == "parameters")
                )
        return request

    def curl(self, url: str, *, with_key: bool) -> str:
        key = ' -H "Authorization: Bearer $PSO_API_KEY"' * with_key
        body = json.dumps(self.request(), ensure_ascii=False)
        return f"curl {shlex.quote(f'{url}v1/jobs?wait=30')}{key} -d {shlex.quote(body)}"


def _input(parameter: Parameter) -> Input:
    entry = parameter.describe()
    default = entry["default"]
    shown = "by the problem" if default is None else json.dumps(default).strip('"')
    choices = {"choice": entry["range"], "boolean": _SWITCH}.get(entry["type"])
    return Input(
        f"parameters.{parameter.name}", parameter.name, shown, entry["description"], choices
    )


def _value(text: str, *, may_be_list: bool) -> Any:
    """A schedule may be typed without its brackets. Other text is left for the API to judge."""
    is_list = may_be_list and not _DECIMAL_COMMA.fullmatch(text)
    for attempt in [text, f"[{text}]"] if is_list else [text]:
        with suppress(ValueError):
            return orjson.loads(attempt)
    return text
