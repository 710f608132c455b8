"""Compares this checkout with an earlier release. Exits 1 if any result differs.

In a clone of that release, run `make dev`. Then, here: python -m benchmarks upgrade CLONE
"""

import sys
from pathlib import Path

import click

from benchmarks.upgrade.data_directory import differing_jobs
from benchmarks.upgrade.traces import differing_runs


@click.command()
@click.argument("clone", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(clone: Path) -> None:
    """Compare traces and stored jobs with those of the release in CLONE."""
    if not (python := clone.absolute() / ".venv/bin/python").exists():
        raise click.BadParameter("It has no .venv. Run `make dev` there.", param_hint="CLONE")
    failed = False
    for what, compare in (("traces", differing_runs), ("stored jobs", differing_jobs)):
        count, differing = compare(python)
        click.echo(f"{count - len(differing)} of {count} {what} are as promised.")
        for each in differing:
            click.echo(f"  Differs: {each}")
        failed |= bool(differing)
    sys.exit(failed)


if __name__ == "__main__":
    main()
