import numpy as np
import pytest

import pso
from pso import trace
from pso.run.loop import Run
from tests.support.jobs import plan


def test_a_row_describes_its_batch():
    batches = []

    def f(points):
        batches.append(points)
        return np.where(points[:, 0] < 0.5, np.nan, points[:, 1])

    result = pso.minimize(
        f, [(0, 1), (0, 9)], vectorized=True, variant="ldiw", max_iterations=0, seed=0
    )
    (points,) = batches
    valid = points[points[:, 0] >= 0.5, 1]
    assert result.trace == [
        {
            "iteration": 0,
            "evaluations": len(points),
            "best_value": valid.min(),
            "mean_value": pytest.approx(valid.mean()),
            "diversity": pytest.approx(points.var(axis=0).mean()),
            "phase": "swarm",
        }
    ]


@pytest.mark.parametrize(
    ("last", "gap"), [(20_000, 1), (20_001, 2), (39_997, 2), (39_999, 4), (1_000_001, 64)]
)
def test_a_long_trace_is_thinned_evenly_and_keeps_both_ends(last, gap):
    recorded = [i for i in range(last) if i % trace.stride(i) == 0] + [last]
    packed = trace.pack([trace.Row(i, i, 0, 0, 0, "swarm", 0) for i in recorded])
    kept = trace.unpack(packed)["iteration"].tolist()
    assert kept == [*range(0, last, gap), last]
    assert gap == 1 or len(kept) <= trace.FULL_ITERATIONS


def test_a_run_halted_after_a_restore_still_ends_its_trace_on_its_last_iteration():
    request = {"problem": {"benchmark": "sphere", "dimensions": 1}, "variant": "random"}
    run = Run(plan(request | {"parameters": {"swarm_size": 1}, "stop": {"max_iterations": 10**5}}))
    for value in range(20_004):
        run.propose()
        run.tell(np.array([-value], float))
    restored = Run(run.plan, run.save())
    restored.halt("cancelled")
    rows = trace.unpack(trace.pack(run.trace_rows + restored.trace_rows))
    assert rows["best_value"][-3:].tolist() == [-20_000, -20_002, -20_003]
