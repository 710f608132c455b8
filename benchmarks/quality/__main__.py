"""Compares the quality of `auto`'s results with other solvers'. Exits with 1 if a target is missed.

Run `make peers`, then: python -m benchmarks quality [SUITE ...] [OPTIONS]
"""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.figures import PAGE
from benchmarks.quality import (
    ablation,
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
from benchmarks.quality.expensive import (
    many_variables,
    noisy,
    problems,
    real_data,
    suites,
    through_optuna,
)
from benchmarks.quality.fits import suites as fits
from benchmarks.quality.suite import Bench, Report
from scripts.markdown import rewrite

Measure = Callable[[Bench], Report]

SUITES: dict[str, Measure] = {
    "real": partial(suites.REAL_DATA.report, real_data.PUBLISHED),
    "optuna": partial(through_optuna.lengths, real_data.PUBLISHED),
    "pruning": partial(through_optuna.pruning, real_data.PUBLISHED),
    "trial_time": through_optuna.trial_time,
    "expensive": suites.stand_ins,
    "many": partial(suites.MANY_VARIABLES.report, many_variables.PUBLISHED),
    "noise": partial(suites.NOISE.report, noisy.PUBLISHED),
    "budgets": partial(suites.longer_runs, problems.PUBLISHED),
    "bbob": bbob.measure,
    "rough": rough.measure,
    "farm": farm.measure,
    "history": history.published,
    "correction": correction.measure,
    "importance": importance.measure,
    "prediction": prediction.published,
    "nist": nist.measure,
    "fits": fits.more_wild,
    "fits_nist": fits.certified,
    "fits_coverage": fits.coverage,
    "fits_farm": fits.farm,
    "fits_cost": fits.cost,
    "designs": constrained.designs,
    "cec": constrained.cec,
    "multimodal": multimodal.measure,
    "fronts": fronts.measure,
}
UNPUBLISHED: dict[str, Measure] = {
    "real_tuning": partial(suites.REAL_DATA.report, real_data.TUNING),
    "optuna_tuning": partial(through_optuna.lengths, real_data.TUNING),
    "pruning_tuning": partial(through_optuna.pruning, real_data.TUNING),
    "tuning": partial(suites.STAND_INS.report, problems.TUNING),
    "many_tuning": partial(suites.MANY_VARIABLES.report, many_variables.TUNING),
    "noise_tuning": partial(suites.NOISE.report, noisy.TUNING),
    "budgets_tuning": partial(suites.longer_runs, problems.TUNING),
    "fits_tuning": fits.tuning,
    "history_tuning": history.tuning,
    "prediction_tuning": prediction.tuning,
}  # these run only if they are named


def main() -> int:
    parser = ArgumentParser(prog="python -m benchmarks quality", description=__doc__)
    known = SUITES | UNPUBLISHED
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(known)}")
    parser.add_argument("--nist", type=Path, help="a folder with NIST's StRD .dat files")
    parser.add_argument("--data", type=Path, help="a folder with the folders yahpo and lab")
    parser.add_argument(
        "--without", action="append", default=[], choices=ablation.PARTS, help="leave a part out"
    )
    parser.add_argument(
        "--first", type=int, default=0, help="the first seed, which also sets the instances"
    )
    parser.add_argument("--write", action="store_true", help="update the manual")
    options = parser.parse_args()
    names = options.suites or list(SUITES)
    if unknown := [name for name in names if name not in known]:
        parser.error(f"No such suite: {', '.join(unknown)}. Choose from {', '.join(known)}.")
    if {"nist", "fits_nist", "fits_tuning"} & {*names} and not (
        options.nist and options.nist.is_dir()
    ):
        parser.error(
            "The suites on NIST's data need --nist FOLDER; see docs/explanation/benchmarks.md."
        )
    kinds = {name.removesuffix("_tuning") for name in names}
    if {"real", "optuna", "pruning"} & kinds and not (options.data and options.data.is_dir()):
        parser.error(
            "The suites on real data need --data FOLDER; see docs/explanation/benchmarks.md."
        )
    if options.write and options.without:
        parser.error("The docs show the whole of auto, so --write cannot go with --without.")

    missed = []
    _prepare(options)
    with ProcessPoolExecutor(initializer=_prepare, initargs=(options,)) as pool:
        for name in names:
            report = known[name](Bench(pool, options.first, options.nist))
            print(f"{name}: {'met' if report.met else 'MISSED'}\n{report.table}\n", flush=True)
            missed += [name] * (not report.met)
            if options.write and name in SUITES:
                _publish(name, report)
    return int(bool(missed))


def _prepare(options: Namespace) -> None:
    """Apply the options that hold for a whole process."""
    import scipy.linalg  # noqa: F401  # the limit on threads applies only to loaded libraries

    threadpool_limits(1)
    real_data.FOLDERS[:] = [options.data]
    ablation.leave_out(options.without)


def _publish(name: str, report: Report) -> None:
    rewrite(PAGE, {name: report.table})
    if report.figure:
        PAGE.with_name(f"{name}.svg").write_text(report.figure, "utf-8")


if __name__ == "__main__":
    sys.exit(main())
