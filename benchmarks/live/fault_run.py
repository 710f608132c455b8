"""Runs a mix of jobs under a seeded series of faults.

Exits with 1 if a job fails, a result changes, a webhook is lost, a call is needlessly repeated, a
point is needlessly invalid, or a correction or a change of `parallel` is lost.

Run: python -m benchmarks faults [--jobs 100] [--faults 50] [--seed 0] [--runs 6] [--write]
"""

import sys
import time
from argparse import ArgumentParser
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.figures import Figure, report
from benchmarks.live import audit
from benchmarks.live.editor import MAX_SLOTS, Editor, Edits, follows_its_rows, lost_edits
from benchmarks.live.faults import FAULTS, LEASE_SECONDS, FaultContext
from benchmarks.live.replicated_store import replicated
from benchmarks.live.simulator import Simulator, objective, serving
from benchmarks.live.stack import Stack, started, until
from pso.algorithms.catalogue import VARIANTS
from pso.request.parallel import takes_parallel
from pso.types import Document

_PAUSE_SECONDS = 0.3, 2.0
_PARALLEL_SHARE = 1 / 3
_TOLERANT = {"on_failure": "invalid", "max_attempts": 2}  # every other callback job has these
_JOB_SECONDS = 3, 15  # the range of a callback job's duration without faults, roughly
_TABLE = {
    "Faults that struck while jobs were running": "{faults while jobs ran} of {faults}",
    "Jobs that succeeded": "{succeeded} of {jobs}",
    "… with the result and the trace of `pso.minimize`, bit for bit": "{identical}",
    "… or with corrections, and the best of their rows": "{corrected jobs that follow their rows}",
    "Corrections, and changes of `parallel`": "{corrections}, {changes of parallel}",
    "Values, corrections or changes that were lost": "{lost values or edits}",
    "Webhooks delivered": "{webhooks} of {jobs}",
    "Leases taken over": "{takeovers}",
    "Calls that were repeated": "{repeated calls:,} of {calls:,}",
    "… that no fault accounts for": "{unexcused repeats}",
    "Invalid points": "{invalid points}",
    "… beyond two for a job and a spell of 500, or in one of 503": "{needlessly invalid points}",
}


def draw_request(rng: Random, simulator: Simulator, has_callback: bool) -> Document:
    objectives = rng.choice([1, 1, 1, 2])
    eligible = [name for name, each in VARIANTS.items() if each.algorithm_for(objectives)]
    variant, at_once = "auto" if rng.random() < 0.2 else rng.choice(eligible), 1
    problem: Document
    if has_callback:
        size, concurrency = rng.choice([1, 3, 10, 0]), rng.choice([1, 4, 8])
        seconds = rng.choice([0.05, 0.1, 0.3])
        url, count = simulator.url(seconds, objectives), rng.randint(2, 6)
        # Repair pushes points into a corner, so that deterministic jobs get cache hits.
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
        # Scale the budget so that all variants take about equally long.
        budget = {"auto": budget // 4, "cma_es": budget}.get(variant, 4 * budget)
    else:
        problem, budget = {"benchmark": rng.choice(["zdt1", "kur"])}, rng.randint(5000, 30_000)
    if variant == "gp":  # it takes milliseconds for a point
        budget = min(budget, 60)
    request = {
        "problem": problem,
        "variant": variant,
        "parameters": {"min_batch": at_once} if variant in ("auto", "gp") else {},
        "polish": objectives == 1 and at_once == 1 and rng.random() < 0.5,
        "stop": {"max_evaluations": budget},
        "seed": rng.getrandbits(32),
        "webhook": simulator.webhook,
    }
    if takes_parallel(VARIANTS[variant], objectives) and rng.random() < _PARALLEL_SHARE:
        return _made_parallel(request, rng.choice([2, 4, 8]))
    return request


def _made_parallel(request: Document, slots: int) -> Document:
    """Lower the budget, so that the job takes about as long as it would in batches."""
    problem, budget = request["problem"], request["stop"]["max_evaluations"]
    if callback := problem.get("callback"):
        size = 20 if callback["batch_size"] == "auto" else callback["batch_size"]
        budget = budget * slots // min(size * callback["concurrency"], 20)
        budget = min(budget, 60) if request["variant"] == "gp" else budget
        problem = problem | {"callback": {"url": callback["url"], "concurrency": slots}}
    elif request["variant"] != "gp":
        budget //= 20
    stop = {"max_evaluations": budget}
    return request | {"problem": problem, "parameters": {}, "stop": stop, "parallel": slots}


def _editable(request: Document) -> Document:
    """Its result must be a row, so it is not noisy. Its swarm allows the editor's `parallel`."""
    problem = {name: request["problem"][name] for name in ("callback", "bounds", "objectives")}
    parameters = request["parameters"] | {"swarm_size": 20}
    return request | {"problem": problem, "parameters": parameters}


@contextmanager
def _deployed(store: str, seed: int) -> Iterator[FaultContext]:
    with ExitStack() as parts:
        folder = Path(parts.enter_context(TemporaryDirectory(dir="/tmp")))
        replicas = parts.enter_context(replicated(folder)) if store == "replicated" else None
        url = replicas.url if replicas else ""
        stack = Stack(folder, 2, {"PSO_LEASE_SECONDS": str(LEASE_SECONDS), "PSO_REDIS_URL": url})
        simulator = parts.enter_context(serving())
        parts.enter_context(started(stack))
        until(lambda: stack.send("GET", "/readyz")["workers"] == 3)
        yield FaultContext(stack, simulator, Random(seed), replicas)


def run(jobs: int, faults: int, seed: int) -> dict[str, int]:
    """An even seed uses the store of `up`, and an odd one a primary with a replica."""
    store = "replicated" if seed % 2 else "own"
    rng, known = Random(seed), FAULTS[store]
    kinds = [kind for _ in range(faults) for kind in rng.sample(list(known), len(known))]
    with _deployed(store, seed) as context:
        stack, simulator, busy = context.stack, context.simulator, 0
        requests = [draw_request(rng, simulator, has_callback=i % 2 == 0) for i in range(jobs)]
        for request in requests[::4]:
            request["problem"]["callback"] |= _TOLERANT
        # These come on top of the others, which must end as if nothing had happened.
        edited = [_editable(draw_request(rng, simulator, has_callback=True)) for _ in requests[::4]]
        submitted, editor = dict[str, Document](), Editor(stack, seed)
        with editor.editing():
            for index, kind in enumerate(kinds[:faults]):
                submitted |= {stack.submit(request): request for request in requests[index::faults]}
                first, stop = (i * len(edited) // faults for i in (index, index + 1))
                for request in edited[first:stop]:
                    submitted[path := stack.submit(request)] = request
                    editor.adopt(path)
                time.sleep(rng.uniform(*_PAUSE_SECONDS))
                unfinished = len(stack.send("GET", "/v1/jobs?status=running")["rows"])
                print(f"{index + 1:3} {kind}, with {unfinished} jobs running", file=sys.stderr)
                busy += unfinished > 0
                known[kind](context)
        findings = _audit_jobs(stack, simulator, submitted, context.interruptions, editor.jobs)
        return {"faults": faults, "faults while jobs ran": busy, **context.intercepted, **findings}


def passed(counts: dict[str, int]) -> bool:
    right = counts["identical"] + counts["corrected jobs that follow their rows"]
    intact = counts["jobs"] == counts["succeeded"] == right == counts["webhooks"]
    faults = "unexcused repeats", "needlessly invalid points", "lost values or edits"
    return intact and not any(counts[name] for name in faults)


def _audit_jobs(
    stack: Stack,
    simulator: Simulator,
    submitted: dict[str, Document],
    interruptions: Sequence[audit.Interruption],
    edited: dict[str, Edits],
) -> Counter[str]:
    ended = [stack.ended(path) for path in submitted]
    until(lambda: not stack.store.exists("pso:notices"))
    counts = Counter(jobs=len(submitted))
    for job, request in zip(ended, submitted.values(), strict=True):
        succeeded = job["status"] == "succeeded"
        calls = [call for call in simulator.calls if call.job_id == job["id"]]
        repeats = audit.repeated(calls)
        concurrency = request["problem"].get("callback", {}).get("concurrency", 0)
        rows = stack.send("GET", f"{job['links']['self']}/evaluations?limit=20000")["rows"]
        invalid = [row["id"] for row in rows if row["value"] is None]
        is_tolerant = "on_failure" in request["problem"].get("callback", ())
        if edits := edited.get(job["links"]["self"]):
            counts.update(_audit_edits(job, rows, edits))
            concurrency = max(concurrency, MAX_SLOTS)
        elif succeeded:
            counts.update(_audit_unedited(stack, job, request, rows))
        if succeeded and (edits or _has_excluded_rows(rows)):
            counts["corrected jobs that follow their rows"] += follows_its_rows(stack, job, rows)
        # A correction may change the result after the webhook has been sent.
        webhook = simulator.webhooks.get(job["id"], {})
        met_spell = any(call.spell for call in calls)
        counts.update(
            {
                "succeeded": succeeded,
                "jobs that met a spell": met_spell,
                "tolerant jobs that met a spell": is_tolerant and met_spell,
                "invalid points": len(invalid),
                "needlessly invalid points": audit.needlessly_invalid(invalid, calls),
                "parallel jobs": "parallel" in request,
                "webhooks": bool(webhook) if edits else webhook.get("result") == job["result"],
                "calls": len(calls),
                "repeated calls": len(repeats),
                "unexcused repeats": audit.unexcused(repeats, interruptions, concurrency),
            }
        )
    counts["takeovers"] = int(stack.store.hget("pso:counts", "takeovers") or 0)
    return counts


def _audit_edits(job: Document, rows: list[Document], edits: Edits) -> dict[str, int]:
    return {
        "edited jobs": 1,
        "corrections": sum(map(len, edits.values.values())) + len(edits.excluded),
        "changes of parallel": len(edits.slots),
        "lost values or edits": lost_edits(edits, job, rows, _objective(job["request"])),
    }


def _audit_unedited(
    stack: Stack, job: Document, request: Document, rows: list[Document]
) -> dict[str, int]:
    """A failed check excludes rows, which is a correction too. It may exclude only failed ones."""
    f, callback = _objective(request), request["problem"].get("callback", {})
    may_be_lost = "on_failure" in callback
    kept = [row for row in rows if row["value"] is not None or not may_be_lost]
    wrong = sum(row["value"] != f(row["point"]) or "excluded" in row for row in kept)
    if _has_excluded_rows(rows):
        return {"jobs in which a failed check excluded rows": 1, "lost values or edits": wrong}
    # A job is replayed from its log if it depends on the order of arrival, or has lost points.
    if len(kept) < len(rows) or (callback and "parallel" in request):
        ids = list(range(request["stop"]["max_evaluations"]))
        expected = audit.replayed(request, rows) if sorted(r["id"] for r in rows) == ids else None
    else:
        expected = audit.undisturbed(request, f)
    is_identical = expected is not None and audit.is_identical(stack, job, expected)
    return {"identical": is_identical, "lost values or edits": wrong}


def _has_excluded_rows(rows: list[Document]) -> bool:
    return any("excluded" in row for row in rows)


def _objective(request: Document) -> Callable[[Any], Any]:
    return partial(objective, objectives=len(request["problem"].get("objectives", ())))


def main() -> int:
    parser = ArgumentParser(description=__doc__)
    for name, default in {"jobs": 100, "faults": 50, "seed": 0, "runs": 6}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--write", action="store_true", help="update the manual")
    options, totals = parser.parse_args(), Counter[str]()
    for seed in range(options.seed, options.seed + options.runs):
        counts = run(options.jobs, options.faults, seed)
        print(f"Seed {seed}: {counts}", file=sys.stderr)
        totals.update(counts)
    report("faults", (Figure(what, shown.format_map(totals)) for what, shown in _TABLE.items()))
    return int(not passed(totals))


if __name__ == "__main__":
    sys.exit(main())
