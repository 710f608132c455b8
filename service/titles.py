"""What pages, plots, files and the command line call a job, its problem and its outputs."""

import re
from collections import defaultdict
from collections.abc import Sequence
from os.path import commonprefix

from pso.problem.outputs import OutputSpec
from pso.schema.views import Problem
from worker.jobs.model import STUDY, Job

_MAX_NAME_IN_FILES = 60
_NOT_XML = re.compile(r"[\x00-\x1f\x7f-\x9f\ufffe\uffff]")


def shortened(text: str, characters: float) -> str:
    """Fit text on one line of this length. Keep its end, where names often differ."""
    text, limit = _NOT_XML.sub(" ", text), max(int(characters), 4)
    return text if len(text) <= limit else f"{text[: limit // 2]}…{text[1 - (limit + 1) // 2 :]}"


def shortened_apart(names: Sequence[str], characters: float) -> list[str]:
    """Shorten names so that they still differ: of those that would not, keep the differing part."""
    labels = [shortened(name, characters) for name in names]
    by_label = defaultdict[str, list[int]](list)
    for index, label in enumerate(labels):
        by_label[label].append(index)
    for alike in by_label.values():
        if len(alike) > 1:
            parts = _without_common_ends([names[index] for index in alike])
            for index, part in zip(alike, parts, strict=True):
                labels[index] = shortened(part, characters)
    if len(set(labels)) < len(set(names)):
        return [shortened(f"{index}: {name}", characters) for index, name in enumerate(names)]
    return labels


def _without_common_ends(names: list[str]) -> list[str]:
    start = len(commonprefix(names))  # noqa: RUF071  # These are not paths.
    end = len(commonprefix([name[start:][::-1] for name in names]))  # noqa: RUF071
    parts = {name: name[start : len(name) - end] for name in names}
    return [f"{'…' * bool(start)}{parts[x]}{'…' * bool(end)}" if parts[x] else x for x in names]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def output_names(outputs: OutputSpec) -> list[str]:
    """Return what pages and plots call each objective and constraint."""
    if outputs.objectives == 1:
        return outputs.captions
    objectives = [each.name or f"objective {index}" for index, each in enumerate(outputs.goals)]
    return objectives + outputs.labels[outputs.objectives :]


def problem_title(problem: Problem) -> str:
    address = problem.callback.url.partition("://")[2].rstrip("/") if problem.callback else ""
    parts = [
        problem.benchmark or address or "an external objective",
        counted(problem.dimensions, "variable"),
        problem.shift and f"shift {problem.shift:g}",
        problem.rotate and "rotated",
        problem.instance != 1 and f"instance {problem.instance}",
    ]
    return ", ".join(str(part) for part in parts if part)


def subject(job: Job) -> str:
    """Describe a job or a study by its variants and problems, whatever its name is."""
    names = job.design.names if job.kind is STUDY else [job.plan.request.variant]
    problems = job.requested_problems
    who = ", ".join(names) if len(names) <= 3 else counted(len(names), "variant")
    what = problem_title(problems[0]) if len(problems) == 1 else counted(len(problems), "problem")
    return f"{who} on {what}"


def file_stem(job: Job, content: str, problem: int | None = None) -> str:
    """Name a download by its job, its problem and its content. `problem` picks one of a study's."""
    requested = job.requested_problems
    problems = requested if problem is None else requested[problem : problem + 1]
    what = problems[0].benchmark or ("callback" if problems[0].callback else "external")
    parts = [
        (job.name or "")[:_MAX_NAME_IN_FILES],
        what if len(problems) == 1 else counted(len(problems), "problem"),
        job.id,
        "" if len(problems) == len(requested) else f"problem{problem}",
        content,
    ]
    return "-".join(filter(None, parts))
