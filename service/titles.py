"""Short descriptions, for plots and pages."""

from pso.types import Document
from worker.jobs.record import Job


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def problem_title(problem: Document) -> str:
    url = problem.get("callback", {}).get("url", "")
    parts = [
        problem.get("benchmark") or url.partition("://")[2].rstrip("/") or "an external objective",
        counted(problem["dimensions"], "variable"),
        problem.get("shift") and f"shift {problem['shift']:g}",
        problem.get("rotate") and "rotated",
        problem.get("instance", 1) != 1 and f"instance {problem['instance']}",
    ]
    return ", ".join(filter(None, parts))


def subject(job: Job) -> str:
    """What a job or a study is about, whatever its name."""
    if job.kind != "study":
        return f"{job.request['variant']} on {problem_title(job.request['problem'])}"
    names, problems = job.design.names, job.design.problems
    who = ", ".join(names) if len(names) <= 3 else counted(len(names), "variant")
    what = problem_title(problems[0]) if len(problems) == 1 else counted(len(problems), "problem")
    return f"{who} on {what}"
