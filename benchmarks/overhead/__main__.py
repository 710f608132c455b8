"""Measures the overhead that the service adds to the engine. Exits with 1 if a target is missed.

Install `wrk`, run `make peers`, then: python -m benchmarks overhead
"""

import sys

import click

from benchmarks.figures import report
from benchmarks.overhead import corrections, evaluations, growth, jobs, reads
from pso.accel import dispatch

PARTS = {
    "jobs": jobs.single,
    "evaluations": evaluations.measure,
    "corrections": corrections.measure,
    "reads": reads.measure,
    "studies": jobs.studies,
    "growth": growth.measure,
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--write", is_flag=True, help="Update the manual. It needs all parts.")
def main(parts: tuple[str, ...], write: bool) -> None:
    """Measure everything, or only PARTS."""
    if parts and write:
        raise click.UsageError("--write needs every part.")
    dispatch.use_with_loop()  # so that the workers find it in the cache
    sys.exit(report("overhead", (each for name in parts or PARTS for each in PARTS[name]())))


if __name__ == "__main__":
    main()
