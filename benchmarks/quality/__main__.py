"""Compares the quality of `auto`'s results with other solvers'. Exits with 1 if a target is missed.

Run `make peers`, then: python -m benchmarks quality [SUITE ...] [OPTIONS]
"""

import sys
from argparse import ArgumentParser
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.quality import (
    bbob,
    constrained,
    correction,
    farm,
    fronts,
    history,
    importance,
    multimodal,
    nist,
    prediction,
    rough,
)
from benchmarks.quality.expensive import comparison
from benchmarks.quality.suite import Bench, Report
from scripts.markdown import DOCS, rewrite

SUITES = {
    "expensive": comparison.published,
    "bbob": bbob.measure,
    "rough": rough.measure,
    "farm": farm.measure,
    "history": history.published,
    "correction": correction.measure,
    "importance": importance.measure,
    "prediction": prediction.published,
    "nist": nist.measure,
    "designs": constrained.designs,
    "cec": constrained.cec,
    "multimodal": multimodal.measure,
    "fronts": fronts.measure,
}
UNPUBLISHED = {
    "tuning": comparison.tuning,
    "history_tuning": history.tuning,
    "prediction_tuning": prediction.tuning,
}  # these run only if they are named


def main() -> int:
    parser = ArgumentParser(prog="python -m benchmarks quality", description=__doc__)
    known = SUITES | UNPUBLISHED
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(known)}")
    parser.add_argument("--release", type=Path, help="a clone of the release 5136a97")
    parser.add_argument("--nist", type=Path, help="a folder with NIST's StRD .dat files")
    parser.add_argument(
        "--first", type=int, default=0, help="the first seed, which also sets the instances"
    )
    parser.add_argument("--write", action="store_true", help="update docs/benchmarks.md")
    options = parser.parse_args()
    names = options.suites or list(SUITES)
    if unknown := [name for name in names if name not in known]:
        parser.error(f"No such suite: {', '.join(unknown)}. Choose from {', '.join(known)}.")
    if "nist" in names and not (options.nist and options.nist.is_dir()):
        parser.error("The nist suite needs --nist FOLDER; see docs/benchmarks.md.")

    import scipy.linalg  # noqa: F401  # the limit on threads applies only to loaded libraries

    missed = []
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for name in names:
            report = known[name](Bench(pool, options.first, options.nist, options.release))
            print(f"{name}: {'met' if report.met else 'MISSED'}\n{report.table}\n", flush=True)
            missed += [name] * (not report.met)
            if options.write and name in SUITES:
                _publish(name, report)
    return int(bool(missed))


def _publish(name: str, report: Report) -> None:
    rewrite(DOCS / "benchmarks.md", {name: report.table})
    if report.figure:
        (DOCS / f"{name}.svg").write_text(report.figure, "utf-8")


if __name__ == "__main__":
    sys.exit(main())
