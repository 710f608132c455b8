"""Mixed jobs under a seeded series of faults. Exits 1 if any job or evaluation is harmed.

Run: python -m benchmarks.live.fault_run [--jobs 200] [--faults 50] [--seed 0]
"""

import sys
import time
from argparse import ArgumentParser
from collections import Counter
from collections.abc import Sequence
from functools import partial
from random import Random

from benchmarks.live import audit
from benchmarks.live.faults import FAULTS, LEASE_SECONDS, Scene
from benchmarks.live.simulator import Simulator, objective, serving
from benchmarks.live.stack import Stack, running, until
from pso.types import Document
from pso.variants import VARIANTS

_PAUSE_SECONDS = 0.3, 2.0
_JOB_SECONDS = 3, 15  # of a callback job, roughly, if nothing gets in its way


def draw_request(rng: Random, simulator: Simulator, paid: bool) -> Document:
    objectives = rng.choice([1, 1, 1, 2])
    able = [name for name, each in VARIANTS.items() if each.serving(objectives)]
    variant, at_once = "auto" if rng.random() < 0.2 else rng.choice(able), 1
    problem: Document
    if paid:
        size, concurrency = rng.choice([1, 3, 10, 0]), rng.choice([1, 4, 8])
        seconds = rng.choice([0.05, 0.1, 0.3])
        url, count = simulator.url(seconds, objectives), rng.randint(2, 6)
        # Repairs drive points into a corner, so the deterministic jobs have repeats to remember.
        corner = [{"coefficients": [1] * count, "min": 5 * count - 1}]
        problem = {
            "callback": {"url": url, "batch_size": size or "auto", "concurrency": concurrency},
            "bounds": [[-5, 5]] * count,
            "objectives": ["minimize"] * objectives,
        } | rng.choice([{}, {"noisy": True}, {"deterministic": True, "linear_constraints": corner}])
        at_once = min(size * concurrency or 20, 20)
        budget = int(rng.uniform(*_JOB_SECONDS) / seconds * at_once)
    elif objectives == 1:
        problem = {"benchmark": rng.choice(["rastrigin", "ackley"]), "shift": 0.2}
        budget = rng.randint(20_000, 200_000)
        budget = {"auto": budget // 4, "cma_es": budget}.get(variant, 4 * budget)  # about as long
    else:
        problem, budget = {"benchmark": rng.choice(["zdt1", "kur"])}, rng.randint(5000, 30_000)
    return {
        "problem": problem,
        "variant": variant,
        "parameters": {"min_batch": at_once} if variant == "auto" else {},
        "polish": objectives == 1 and at_once == 1 and rng.random() < 0.5,
        "stop": {"max_evaluations": budget},
        "seed": rng.getrandbits(32),
        "webhook": simulator.webhook,
    }


def run(jobs: int, faults: int, seed: int) -> dict[str, int]:
    rng = Random(seed)
    kinds = [kind for _ in range(faults) for kind in rng.sample(list(FAULTS), len(FAULTS))]
    with serving() as simulator, running(2, PSO_LEASE_SECONDS=str(LEASE_SECONDS)) as stack:
        requests = [draw_request(rng, simulator, paid=i % 2 == 0) for i in range(jobs)]
        submitted: dict[str, Document] = {}
        scene, busy = Scene(stack, Random(seed)), 0
        for turn, kind in enumerate(kinds[:faults]):
            submitted |= {stack.submit(request): request for request in requests[turn::faults]}
            time.sleep(rng.uniform(*_PAUSE_SECONDS))
            unfinished = len(stack.send("GET", "/v1/jobs?status=running")["rows"])
            print(f"{turn + 1:3} {kind}, with {unfinished} jobs running", file=sys.stderr)
            busy += unfinished > 0
            FAULTS[kind](scene)
        harm = _tally(stack, simulator, submitted, scene.cuts)
        return {"faults": faults, "faults while jobs ran": busy, **scene.caught, **harm}


def passed(figures: dict[str, int]) -> bool:
    whole = figures["jobs"] == figures["succeeded"] == figures["identical"] == figures["webhooks"]
    return whole and not figures["repeated calls not in flight at a fault"]


def _tally(
    stack: Stack, simulator: Simulator, submitted: dict[str, Document], cuts: Sequence[float]
) -> Counter[str]:
    ended = [stack.ended(path) for path in submitted]
    until(lambda: not stack.store.exists("pso:notices"))
    figures = Counter(jobs=len(submitted))
    for job, request in zip(ended, submitted.values(), strict=True):
        succeeded = job["status"] == "succeeded"
        calls = [call for call in simulator.calls if call.job_id == job["id"]]
        repeats = audit.wasted(calls, cuts)
        concurrency = request["problem"].get("callback", {}).get("concurrency", 0)
        f = partial(objective, objectives=len(request["problem"].get("objectives", ())))
        figures.update(
            {
                "succeeded": succeeded,
                "identical": succeeded
                and audit.is_identical(stack, job, audit.undisturbed(request, f)),
                "webhooks": simulator.told.get(job["id"], {}).get("result") == job["result"],
                "calls": len(calls),
                "repeated calls": len(repeats),
                "repeated calls not in flight at a fault": audit.unexcused(
                    repeats, cuts, concurrency
                ),
            }
        )
    figures["takeovers"] = int(stack.store.hget("pso:counts", "takeovers") or 0)
    return figures


def main() -> int:
    parser = ArgumentParser(description=__doc__)
    for name, default in {"jobs": 200, "faults": 50, "seed": 0}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    figures = run(**vars(parser.parse_args()))
    for name, figure in figures.items():
        print(f"{figure:7d} {name}")
    return int(not passed(figures))


if __name__ == "__main__":
    sys.exit(main())
