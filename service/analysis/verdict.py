"""How a result stands against its goals and limits, in the words of a job's page and of `run`."""

from math import inf
from typing import NamedTuple

from pso.problem.columns import result_numbers
from pso.problem.outputs import Constraint, OutputSpec
from pso.types import Document
from service.titles import counted, output_names


class OutputLine(NamedTuple):
    name: str
    value: str  # For a front, it is the range over all points.
    remark: str  # the goal, or the limits and whether they are met
    is_violated: bool = False


def output_lines(outputs: OutputSpec, result: Document) -> list[OutputLine]:
    """Leave out an output that the result lacks, as the progress of a running job may."""
    numbers = result_numbers(outputs, result)
    are_violated = outputs.excess(numbers[:, outputs.objectives :]).max(axis=0) > 0
    verdicts = [(f"{each.goal}d", False) for each in outputs.goals] + [
        (f"{_limits(limit)}: {'NOT met' if is_violated else 'met'}", is_violated)
        for limit, is_violated in zip(outputs.limits, are_violated.tolist(), strict=True)
    ]
    ends = zip(numbers.min(axis=0), numbers.max(axis=0), strict=True)
    values = [f"{low:.10g}" + f" to {high:.10g}" * bool(high > low) for low, high in ends]
    lines = zip(output_names(outputs), values, verdicts, strict=True)
    return [OutputLine(name, value, *verdict) for name, value, verdict in lines if value != "nan"]


def noise_remark(result: Document) -> str:
    """Explain why a noisy job's best value is not the best of its rows."""
    if not (repeats := result.get("repeats")):
        return ""
    error = result["standard_error"]
    return (
        f"The problem is noisy, so this is the mean of {counted(repeats, 'evaluation')}"
        + ("." if error is None else f", with a standard error of {error:.2g}.")
        + " A single evaluation can be better by luck."
    )


def _limits(limit: Constraint) -> str:
    if limit.min == limit.max:
        return f"equal to {limit.min:.10g}"
    sides = [f"at least {limit.min:.10g}"] * (limit.min > -inf)
    return " and ".join(sides + [f"at most {limit.max:.10g}"] * (limit.max < inf))
