"""Short descriptions, for plots and pages."""

from pso.types import Document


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
