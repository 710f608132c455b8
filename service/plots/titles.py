"""Short descriptions of jobs and problems, for the titles of plots and pages."""

from pso.schema.views import Problem
from worker.jobs.model import STUDY, Job


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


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
    problems = job.problems
    who = ", ".join(names) if len(names) <= 3 else counted(len(names), "variant")
    what = problem_title(problems[0]) if len(problems) == 1 else counted(len(problems), "problem")
    return f"{who} on {what}"
