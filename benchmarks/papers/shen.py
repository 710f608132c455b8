"""Shen, Wang and Tao (2010): the single-objective table, and the tables of γ and δ."""

from benchmarks.papers.experiment import Experiment, agree
from benchmarks.runs import Runner
from scripts.markdown import marked, short, table

# These are the published means of PSO-LDIW, PSO-TVAC, FIPS, NLCPSO and PLCPSO.
MEANS = {
    "sphere": (7.321e-140, 6.628e-81, 5.4662e-6, 2.243e-191, 8.371e-101),
    "quadric": (3.455e-42, 6.390e-22, 7.882e-3, 4.990e-119, 1.982e-13),
    "rosenbrock": (29.82, 13.84, 21.99, 1.102, 2.239),
    "rastrigin": (28.56, 26.72, 51.29, 48.97, 1.414e-9),
    "rastrigin_noncontinuous": (31.66, 25.12, 46.99, 45.89, 3.947e-5),
    "schaffer_f7": (7.857, 0.8531, 25.91, 2.379, 7.548e-2),
}

# These are the means of MOPSO and IPSO, which the paper quotes, and of its own PLC-MOPSO.
FRONT_MEANS = {
    ("sch", "gamma"): (3.242e-3, 2.638e-3, 2.567e-3),
    ("fon", "gamma"): (1.806e-3, 1.517e-3, 1.448e-3),
    ("pol", "gamma"): (1.694e-2, 1.253e-2, 1.254e-2),
    ("kur", "gamma"): (2.647e-2, 3.128e-2, 3.045e-2),
    ("sch", "delta"): (0.4524, 0.4388, 0.4412),
    ("fon", "delta"): (0.3729, 0.3162, 0.3098),
    ("pol", "delta"): (0.3726, 0.3140, 0.3041),
    ("kur", "delta"): (0.4106, 0.4541, 0.4408),
}


def tables(runner: Runner, full: bool) -> dict[str, str]:
    return {
        "shen": Experiment.load(runner, "shen").side_by_side(lambda case: MEANS[case.benchmark]),
        "shen fronts": _fronts(Experiment.load(runner, "shen_fronts")),
    }


def _fronts(experiment: Experiment) -> str:
    cases, rows = {case.benchmark: case for case in experiment.cases}, []
    for (name, metric), (mopso, ipso, published) in FRONT_MEANS.items():
        ours, shifted = experiment.summaries(cases[name], "PLC-MOPSO", "mean", metric)
        own = short(published), marked(ours, agree(published, ours)), short(shifted)
        literal = map(short, experiment.summaries(cases[name], "`as_printed`", "mean", metric))
        symbol = {"gamma": "γ", "delta": "δ"}[metric]
        cells = short(mopso), short(ipso), " / ".join(own), " / ".join(["–", *literal])
        rows.append([f"`{name}`", symbol, *cells])
    return table(["Problem", "Metric", "MOPSO", "IPSO", "PLC-MOPSO", "`as_printed`"], rows)
