"""What `parallel` gains on a simulated farm: busy slots, win rates, and BBOB's targets."""

import numpy as np

import pso
from benchmarks.quality.bbob import FUNCTIONS, INSTANCES, TARGETS
from benchmarks.quality.expensive.comparison import SEEDS, Peer, runs_of, strongest
from benchmarks.quality.expensive.problem import names_in
from benchmarks.quality.expensive.problems import PUBLISHED
from benchmarks.quality.simulated_farm import SLOTS, asking, simulate
from benchmarks.quality.suite import Bench, Report
from pso.types import Document
from scripts.markdown import table

BUDGETS = (100,)
DIMENSIONS, PER_VARIABLE = 6, 300
MIN_BUSY, MIN_REACHED = 0.95, 0.60
PEERS = [
    Peer("TPE", ["TPE, constant liar", "TPE, multivariate, constant liar"], (0.85,)),
    Peer("GPSampler", ["GPSampler, parallel"], (0.65,), seeds=1),
]
MODES: dict[str, Document] = {
    "parallel": {"parallel": SLOTS},
    "min_batch": {"parameters": {"min_batch": SLOTS}},
    "neither": {},
}


def on_bbob(mode: str, function: int, seed: int) -> tuple[float, float]:
    """Return the share of slots that were busy, and the share of targets reached."""
    import cocoex

    problem = cocoex.BareProblem("bbob", function, DIMENSIONS, seed + 1)
    seed = 100 * seed + function
    options = {"max_evaluations": PER_VARIABLE * DIMENSIONS, "seed": seed, **MODES[mode]}
    optimizer = pso.Optimizer([(-5, 5)] * DIMENSIONS, **options)
    busy = simulate(asking(optimizer, problem), seed).busy
    error = optimizer.result().best_value - problem.best_value()
    return busy, float(np.mean(error <= TARGETS))


def measure(bench: Bench) -> Report:
    outcomes = bench.grid(on_bbob, list(MODES), FUNCTIONS, bench.seeds(INSTANCES)).mean(axis=(1, 2))
    (busy, reached), *_ = outcomes
    modes = [
        [f"`{mode}`".replace("`neither`", "Neither"), f"{row[0]:.0%}", f"{row[1]:.2f}"]
        for mode, row in zip(MODES, outcomes, strict=True)
    ]
    ours = runs_of(bench.pool, "auto, parallel", names_in(PUBLISHED), bench.seeds(SEEDS), BUDGETS)
    rates = [np.mean([*strongest(peer, ours, bench, BUDGETS).values()] or np.nan) for peer in PEERS]
    pairs = list(zip(PEERS, rates, strict=True))
    wins = [[peer.label, f"{rate:.2f}"] for peer, rate in pairs]
    met = busy >= MIN_BUSY and reached >= MIN_REACHED and all(r >= p.targets[0] for p, r in pairs)
    tables = [
        table(["`auto` on BBOB with", "Slots busy", "Targets reached"], modes),
        table(["`auto` with `parallel`, against", "Win rate"], wins),
    ]
    return Report("\n\n".join(tables), bool(met))
