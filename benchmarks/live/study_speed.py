"""Times the study examples/he.json through `up`, in this checkout and in an earlier release.

In a clone of that release, run `make dev`. Then, here: python -m benchmarks study-speed CLONE
"""

import json
import sys
from collections.abc import Callable
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from benchmarks.live.stack import Stack, started
from benchmarks.timing import alternate, seconds
from pso.accel import dispatch
from scripts.markdown import DOCS, rewrite, table

STUDY = json.loads((DOCS.parent / "examples/he.json").read_text())
ROUNDS, WORKERS, MAX_RATIO = 5, 2, 1 / 3


@click.command()
@click.argument("clone", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--write", is_flag=True, help="Update docs/benchmarks.md.")
def main(clone: Path, write: bool) -> None:
    """Each round has a fifth of the study's seeds, so that the two sides can alternate."""
    dispatch.use_with_loop()  # so that the workers find it in the cache
    runs, python = STUDY["runs"] // ROUNDS, str(clone.absolute() / ".venv/bin/python")
    with (
        TemporaryDirectory(dir="/tmp") as one,
        TemporaryDirectory(dir="/tmp") as other,
        started(Stack(Path(one), WORKERS, {})) as ours,
        started(Stack(Path(other), WORKERS, {}, python)) as theirs,
    ):
        found = alternate(ROUNDS, *(_timer(stack, runs) for stack in (ours, theirs)))
    cells = f"{found.first:.1f} s", f"{found.second:.1f} s", f"**{found.ratio:.2f}**"
    target = f"at most {MAX_RATIO:.2f}{', missed' * (found.ratio > MAX_RATIO)}"
    print(text := table(["Now", "5136a97", "Ratio", "Target"], [[*cells, target]]))
    if write:
        rewrite(DOCS / "benchmarks.md", {"study speed": text})
    sys.exit(found.ratio > MAX_RATIO)


def _timer(stack: Stack, runs: int) -> Callable[[], float]:
    stack.solve(STUDY | {"runs": 1, "stop": {"max_iterations": 10}})  # loads what a study needs
    seeds = count(STUDY["seed"], runs)
    return lambda: seconds(stack.solve, STUDY | {"runs": runs, "seed": next(seeds)})


if __name__ == "__main__":
    main()
