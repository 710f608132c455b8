"""He's PSOPC in the paper's own update order, in which one particle moves at a time."""

import numpy as np

from benchmarks.papers.experiment import Experiment, agree
from benchmarks.papers.he import MEANS
from benchmarks.runs import Runner
from scripts.markdown import marked, short, table

SEEDS = 10


def tables(runner: Runner, full: bool) -> dict[str, str]:
    experiment, rows, closer = Experiment.load(runner, "he"), [], 0
    psopc = {name: experiment.algorithms["PSOPC"][name] for name in ("variant", "parameters")}
    for case in experiment.cases:
        published, cells, gaps = MEANS[case.benchmark][0], [], []
        for parallel in (None, 1):
            keywords = psopc | case.stop | {"parallel": parallel}
            values = runner.minimize(case.benchmark, keywords, SEEDS)
            mean, median = float(values.mean()), float(np.median(values))
            cells.append(f"{marked(mean, agree(published, mean))} / {short(median)}")
            gaps.append(abs(np.log(max(mean / published, 1e-300))))
        closer += gaps[1] < gaps[0]
        rows.append([case.label, short(published), *cells])
    body = table(["Function, variables", "Paper", "All at once", "One at a time"], rows)
    text = f"One at a time, {closer} of the {len(rows)} means are closer to the paper's, by ratio."
    return {"he asynchronous": f"{body}\n\n{text}"}
