"""Compares this checkout with the last release. Exits 1 if a result differs or it is slower.

In a clone of that release, run `make dev`. Then, here: python -m benchmarks upgrade CLONE
"""

import sys
from pathlib import Path

import click

from benchmarks.upgrade.data_directory import differing_jobs
from benchmarks.upgrade.throughput import LEAST_RATIO, MOST_ADDED_BYTES, rates_and_sizes
from benchmarks.upgrade.traces import differing_runs


@click.command()
@click.argument("clone", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(clone: Path) -> None:
    """Compare traces, stored jobs and throughput with those of the release in CLONE."""
    if not (python := clone.absolute() / ".venv/bin/python").exists():
        raise click.BadParameter("It has no .venv. Run `make dev` there.", param_hint="CLONE")
    failed = False
    for what, compare in (("traces", differing_runs), ("stored jobs", differing_jobs)):
        count, differing = compare(python)
        click.echo(f"{count - len(differing)} of {count} {what} are as promised.")
        for each in differing:
            click.echo(f"  Differs: {each}")
        failed |= bool(differing)
    rates, sizes = rates_and_sizes(python)
    for what, (ours, theirs, ratio) in rates.items():
        click.echo(
            f"Evaluations stored a second, {what}: {ratio:.2f}×, {ours:.0f} vs. {theirs:.0f}"
        )
        failed |= ratio < LEAST_RATIO
    click.echo(f"Bytes of a stored row: {sizes.first:.1f} vs. {sizes.second:.1f}")
    sys.exit(failed or sizes.first - sizes.second > MOST_ADDED_BYTES)


if __name__ == "__main__":
    main()
