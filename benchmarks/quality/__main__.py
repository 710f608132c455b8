"""Compares the quality of `auto`'s results with other solvers'. Exits with 1 if a target is missed.

Run `make peers`, then: python -m benchmarks.quality [SUITE ...] [--nist FOLDER] [--write]
"""

import sys
from argparse import ArgumentParser
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.quality import bbob, constrained, fronts, multimodal, nist
from benchmarks.quality.suite import Bench
from scripts.markdown import DOCS, rewrite

SUITES = {
    "bbob": bbob.measure,
    "nist": nist.measure,
    "designs": constrained.designs,
    "cec": constrained.cec,
    "multimodal": multimodal.measure,
    "fronts": fronts.measure,
}


def main() -> int:
    parser = ArgumentParser(prog="python -m benchmarks.quality", description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)}; by default all")
    parser.add_argument("--nist", type=Path, help="a folder with NIST's StRD .dat files")
    parser.add_argument(
        "--first", type=int, default=0, help="the first seed, which also sets the instances"
    )
    parser.add_argument("--write", action="store_true", help="update docs/benchmarks.md")
    options = parser.parse_args()
    names = options.suites or list(SUITES)
    if unknown := [name for name in names if name not in SUITES]:
        parser.error(f"No such suite: {', '.join(unknown)}. Choose from {', '.join(SUITES)}.")
    if "nist" in names and not (options.nist and options.nist.is_dir()):
        parser.error("The nist suite needs --nist FOLDER; see docs/benchmarks.md.")

    missed = []
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for name in names:
            report = SUITES[name](Bench(pool, options.first, options.nist))
            print(f"{name}: {'met' if report.met else 'MISSED'}\n{report.table}\n", flush=True)
            missed += [name] * (not report.met)
            if options.write:
                rewrite(DOCS / "benchmarks.md", {name: report.table})
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
