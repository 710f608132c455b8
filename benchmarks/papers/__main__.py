"""Rewrites the tables of the manual's page on the papers. Exits with 1 if a variant misses a limit.

Run: python -m benchmarks papers
"""

import shelve
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext

import click

from benchmarks import limits
from benchmarks.papers import cai, he, he_asynchronous, hossen, jin, shen
from benchmarks.runs import Runner
from scripts.markdown import DOCS, rewrite

PARTS = {"he": he, "hossen": hossen, "shen": shen, "jin": jin, "cai": cai}
PARTS["he_asynchronous"] = he_asynchronous


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice([*PARTS, "limits"]))
@click.option("--full", is_flag=True, help="Use as many runs as each paper does.")
@click.option("--keep", metavar="FILE", help="Cache finished runs in this file, and reuse them.")
def main(parts: tuple[str, ...], full: bool, keep: str | None) -> None:
    """Run the papers' experiments, or only those of PARTS."""
    with ProcessPoolExecutor() as pool, shelve.open(keep) if keep else nullcontext() as done:
        runner = Runner(pool, done)
        for name in (each for each in parts or PARTS if each in PARTS):
            click.echo(f"Running {name}…", err=True)
            rewrite(DOCS / "explanation" / "papers.md", PARTS[name].tables(runner, full))
        missed = limits.missed(runner) if "limits" in parts or not parts else []
    sys.exit("\n".join(f"Missed: {limit}" for limit in missed) or 0)


if __name__ == "__main__":
    main()
