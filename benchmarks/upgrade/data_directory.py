"""Whether an earlier release's data directory opens whole, and its unfinished jobs end as before.

The earlier release makes the directory, and is stopped with jobs in mid-run. It also runs the same
requests to their end in another directory, which gives the expected results. `auto`, `gp` and
`polish` may improve between releases, so those jobs need only finish and keep what they found.
"""

import sys
from collections.abc import Iterator
from functools import partial
from math import inf
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.live.simulator import Simulator, objective, serving
from benchmarks.live.stack import Stack, started, succeeded, until
from pso.schema.protocol import UNFINISHED
from pso.types import Document

_BOX = {"bounds": [[-5, 5]] * 4}
_GRID = {"variables": [{"name": "n", "type": "integer", "min": -300, "max": 300}]}
_TOLD_BEFORE_THE_STOP = 37
_RESUMED_BUDGET = {"stop": {"max_evaluations": 3000}}


def differing_jobs(python: Path) -> tuple[int, list[str]]:
    """Return how many comparisons were made, and the names of those that failed."""
    with serving() as simulator, TemporaryDirectory(dir="/tmp") as root:
        ended, unfinished = _short_requests(simulator), _long_requests(simulator)
        fixed = {name: each for name, each in (ended | unfinished).items() if _is_fixed(each)}
        with started(_stack(root, "expected", str(python))) as stack:
            paths = _submit(stack, fixed)
            expected = dict(_outcomes(stack, paths, ended))
        with started(_stack(root, "upgraded", str(python))) as stack:
            paths = _submit(stack, ended)
            before = {name: _read_whole(stack, _finish(stack, paths[name])) for name in ended}
            for each in before.values():
                del each["self"]["expires_at"]  # the present release's retention decides it
            paths |= _submit(stack, unfinished)
            _await_mid_run(stack, [paths[name] for name in unfinished])
            known = {name: _read_records(stack, paths[name]) for name in paths.keys() - fixed}
        with started(_stack(root, "upgraded", sys.executable)) as stack:
            after = {name: _read_whole(stack, paths[name]) for name in ended}
            _check_still_unfinished(stack, {name: paths[name] for name in unfinished})
            found = dict(_outcomes(stack, paths, ended))
    differing = [f"{name}, as stored" for name in before if not _has(after[name], before[name])]
    differing += [name for name in expected if not _has(found[name], expected[name])]
    differing += [name for name in known if not _keeps(found[name], known[name])]
    return len(before) + len(found), differing


def _is_fixed(request: Document) -> bool:
    """Whether the release's results are promised bit for bit."""
    variants = request.get("variants", [request.get("variant", "auto")])
    return {"auto", "gp"}.isdisjoint(variants) and not request.get("polish")


def _has(found: Any, expected: Any) -> bool:
    """Return whether two documents are equal, apart from the fields that `found` has gained."""
    if isinstance(expected, dict) and isinstance(found, dict):
        return all(name in found and _has(found[name], each) for name, each in expected.items())
    if isinstance(expected, list) and isinstance(found, list):
        return len(found) == len(expected) and all(map(_has, found, expected))
    return bool(found == expected)


def _keeps(outcome: Document, known: Document) -> bool:
    """Return whether a job still has its evaluations or ended runs, and is no worse than it was."""
    if "runs" in known:
        ended = [run for run in _without_job_ids(known["runs"]) if run["status"] == "succeeded"]
        return bool(ended) and all(_has(outcome["runs"][run["run"]], run) for run in ended)
    progress, result, rows = (
        known["self"]["progress"],
        outcome["result"],
        known.get("evaluations", []),
    )
    if "hypervolume" in progress:
        is_no_worse = result["hypervolume"] >= progress["hypervolume"]
    else:
        is_no_worse = result["best_value"] <= progress["best_value"]
    return is_no_worse and _has(outcome.get("evaluations", [])[: len(rows)], rows)


def _short_requests(simulator: Simulator) -> dict[str, Document]:
    stop = {"stop": {"max_evaluations": 130}}
    problems = {
        "ended benchmark": {"benchmark": "rosenbrock", "dimensions": 4},
        "ended callback": _BOX | {"callback": simulator.url(0)},
        "ended external": _BOX | {"external": {}},
    }
    study = {"problems": [problems["ended callback"]], "variants": ["cma_es", "dpso"], "runs": 2}
    jobs = {name: {"problem": problem} | stop for name, problem in problems.items()}
    swarms = {f"{name}, swarm": job | {"variant": "dpso"} for name, job in jobs.items()}
    front = {"problem": {"benchmark": "fon"}, "variant": "hv_mopso"}
    others: dict[str, Document] = {
        "ended front": front,
        "ended front of auto": front | {"variant": "auto"},
        "ended study": study,
        "ended study of auto": study | {"variants": ["auto"]},
    }
    return jobs | swarms | {name: request | stop for name, request in others.items()}


def _long_requests(simulator: Simulator) -> dict[str, Document]:
    def job(problem: Document, budget: int, **fields: object) -> Document:
        return {"problem": problem, "stop": {"max_evaluations": budget}, **fields}

    slow = {"url": simulator.url(0.1), "batch_size": 1}
    grid = _GRID | {"external": {}, "deterministic": True}
    rastrigin = {"benchmark": "rastrigin", "shift": 0.2}
    return {
        "auto": job(rastrigin, 1_200_000),
        "polished swarm": job(rastrigin, 6_000_000, variant="dpso", polish=True),
        "front": job({"benchmark": "zdt3"}, 400_000, variant="hv_mopso"),
        "front of auto": job({"benchmark": "zdt3"}, 400_000),
        "callback": job(_BOX | {"callback": slow}, 500),
        "noisy callback": job(_BOX | {"callback": slow, "noisy": True}, 500, variant="cma_es"),
        "external": job(_BOX | {"external": {}}, 200),
        "deterministic external": job(grid, 200),
        "deterministic swarm": job(grid, 200, variant="ldiw"),
        "study": {
            "problems": [rastrigin | {"dimensions": 10}, _BOX | {"callback": simulator.url(0.1)}],
            "variants": ["cma_es", "ldiw"],
            "runs": 5,
            "stop": {"max_evaluations": 200},
        },
        "study of auto": {
            "problems": [rastrigin | {"dimensions": 2}, _BOX | {"callback": slow}],
            "variants": ["auto"],
            "runs": 3,
            "stop": {"max_evaluations": 120},
        },
    }


def _stack(root: str, name: str, python: str) -> Stack:
    (folder := Path(root, name)).mkdir(exist_ok=True)
    return Stack(folder, 1, {}, python)


def _submit(stack: Stack, requests: dict[str, Document]) -> dict[str, str]:
    paths = {}
    for name, request in requests.items():
        route = "/v1/studies" if "problems" in request else "/v1/jobs"
        paths[name] = stack.send("POST", route, request | {"seed": 1})["links"]["self"]
    return paths


def _await_mid_run(stack: Stack, paths: list[str]) -> None:
    for path in paths:
        _evaluate(stack, path, _TOLD_BEFORE_THE_STOP)
    for path in paths:
        until(partial(_has_begun, stack, path))


def _has_begun(stack: Stack, path: str) -> bool:
    progress = stack.send("GET", path)["progress"]
    return bool(progress.get("succeeded", progress["evaluations"]))


def _check_still_unfinished(stack: Stack, paths: dict[str, str]) -> None:
    if ended := [name for name in paths if stack.send("GET", paths[name])["finished_at"]]:
        raise RuntimeError(
            f"These ended too soon to test the upgrade; raise their budgets: {ended}"
        )


def _evaluate(stack: Stack, path: str, most: float = inf) -> None:
    """Serve an external job, until it ends or has been told this many values."""
    links, told = stack.send("GET", path)["links"], 0
    while "ask" in links and told < most:
        asked = stack.send("POST", f"{links['ask']}?wait=1", {"count": 1})
        if asked["status"] not in UNFINISHED:
            return
        points = [list(p.values()) if isinstance(p, dict) else p for p in asked["points"]]
        values = [objective(point, 1) for point in points]
        stack.send("POST", links["tell"], {"ids": asked["ids"], "values": values})
        told += len(values)


def _finish(stack: Stack, path: str) -> str:
    _evaluate(stack, path)
    succeeded(stack.ended(path))
    return path


def _outcomes(
    stack: Stack, paths: dict[str, str], ended: dict[str, Document]
) -> Iterator[tuple[str, Document]]:
    """Finish every job. One that had already ended is resumed first, with a larger budget."""
    for name, path in paths.items():
        _finish(stack, path)
        if "problem" in ended.get(name, ()):
            stack.send("POST", f"{path}/resume", _RESUMED_BUDGET)
        outcome = _read_whole(stack, _finish(stack, path))
        del outcome["self"]  # its id and its times differ from one directory to the other
        for part in ("tests", "conclusion"):  # each release draws these in its own way
            outcome["result"].pop(part, None)
        yield name, outcome | {"runs": _without_job_ids(outcome.get("runs", []))}


def _without_job_ids(runs: list[Document]) -> list[Document]:
    return [run | {"job_id": None} for run in runs]


def _read_whole(stack: Stack, path: str) -> Document:
    return _read_records(stack, path) | {"result": stack.send("GET", f"{path}/result")}


def _read_records(stack: Stack, path: str) -> Document:
    records = {"self": (job := stack.send("GET", path))}
    for part in job["links"].keys() & {"trace", "evaluations", "runs"}:
        records[part] = stack.send("GET", f"{job['links'][part]}?limit=20000")["rows"]
    return records
