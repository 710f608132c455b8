"""The suites that compare `auto` with its peers, and with itself, on small budgets."""

import numpy as np

from benchmarks.quality.expensive import problems
from benchmarks.quality.expensive.comparison import Comparison, Peer, runs_of, win_rates
from benchmarks.quality.expensive.plot import draw
from benchmarks.quality.expensive.problem import Suite, names_in
from benchmarks.quality.expensive.solvers import PEERS
from benchmarks.quality.suite import Bench, Report
from scripts.markdown import table

BRANCHES, BRANCH_REGRET, BRANCH_RUNS = ("three families", "shared variables"), 1e-3, 10
# The longest run should beat each shorter one with at least this win rate.
LONG_BUDGET, SHORTER_BUDGETS, BUDGET_SEEDS = 400, {100: 0.65, 300: 0.48}, 3
SOLVED = 1e-6  # A problem is solved if the median regret of the shorter runs is below this.


def _settings(peer: str) -> list[str]:
    return [name for name in PEERS if name.startswith(peer)]


TPE_SETTINGS = ["TPE", "TPE, multivariate"]
STAND_INS = Comparison(
    [
        Peer("GPSampler", ["GPSampler"], (0.70, 0.60), seeds=2),  # A seed takes it 20 minutes.
        Peer("TPE", TPE_SETTINGS, (0.85, 0.85)),
        Peer("COBYQA", _settings("COBYQA"), (0.55, 0.55)),
    ],
    (50, 150),
)
REAL_DATA = Comparison(
    [Peer("GPSampler", ["GPSampler"], (0.62,), 10), Peer("TPE", TPE_SETTINGS, (0.82,), 10)],
    (50,),
    20,
)
MANY_VARIABLES = Comparison(
    [Peer(name, [name], (0.70,), is_paired=True) for name in ("DDS", "pycma")],
    (300,),
    max_mean_seconds=0.15,
)
NOISE = Comparison([Peer("Py-BOBYQA", _settings("Py-BOBYQA"), (0.62,), 10)], (100,), 10)


def stand_ins(bench: Bench) -> Report:
    """Besides the win rates, this counts the runs that find the best branch of a problem."""
    report, means = STAND_INS.measure(problems.PUBLISHED, bench)
    budget = STAND_INS.budgets[0]
    runs = runs_of(bench.pool, "auto", BRANCHES, bench.seeds(BRANCH_RUNS), [budget])
    found = {name: int((runs[name][:, 0, 0] < BRANCH_REGRET).sum()) for name in BRANCHES}
    counts = " and ".join(f"{count} on `{name}`" for name, count in found.items())
    text = f"Of {BRANCH_RUNS} runs at {budget}, {counts} end within 1e-3 of the minimum."
    checks = [
        report.met,
        min(found.values()) >= 0.8 * BRANCH_RUNS,
        (means["conditional"][:2] > 0.5).all(),
    ]
    figure = draw(means, [peer.label for peer in STAND_INS.peers], STAND_INS.budgets)
    return Report(f"{report.table}\n\n{text}", all(checks), figure)


def longer_runs(suite: Suite, bench: Bench) -> Report:
    """Measure whether more evaluations give a better answer, on each kind of problem."""
    budgets = [*SHORTER_BUDGETS, LONG_BUDGET]
    runs = runs_of(bench.pool, "auto", names_in(suite), bench.seeds(BUDGET_SEEDS), budgets)
    rows, met = [], True
    for kind, names in ({"all": names_in(suite)} | suite).items():
        rows.append([kind])
        for column, target in enumerate(SHORTER_BUDGETS.values()):
            pairs = [(runs[name][:, -1:, 0], runs[name][:, [column], 0]) for name in names]
            rates = [
                win_rates(*pair, is_paired=True) for pair in pairs if np.median(pair[1]) > SOLVED
            ]
            rows[-1].append(f"{np.mean(rates):.2f} ({len(rates)})" if rates else "solved")
            met &= bool(not rates or np.mean(rates) >= target)
    header = [f"{LONG_BUDGET} against {budget}" for budget in SHORTER_BUDGETS]
    return Report(table(["Kind of problem", *header], rows), met)
