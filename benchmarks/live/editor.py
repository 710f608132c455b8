"""An owner who corrects rows and changes `parallel` during the faults, and an audit of that."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import isclose
from random import Random
from threading import Event

import numpy as np

from benchmarks.live.stack import Stack
from pso.algorithms.catalogue import VARIANTS
from pso.request.parallel import takes_parallel
from pso.types import Document

MAX_SLOTS = 6  # no swarm of the fault run is smaller
_PAUSE_SECONDS = 0.2


@dataclass
class Edits:
    """What the service has acknowledged for one job."""

    path: str
    values: dict[int, list[object]] = field(default_factory=dict)  # by sequence, oldest first
    excluded: set[int] = field(default_factory=set)
    slots: list[int] = field(default_factory=list)


class Editor:
    def __init__(self, stack: Stack, seed: int) -> None:
        self._stack, self._rng = stack, Random(seed)
        self.jobs: dict[str, Edits] = {}  # by path

    def adopt(self, path: str) -> None:
        self.jobs[path] = Edits(path)

    @contextmanager
    def editing(self) -> Iterator[None]:
        stop = Event()

        def keep_editing() -> None:
            while not stop.wait(_PAUSE_SECONDS):
                for edits in list(self.jobs.values())[-3:]:
                    self._edit(edits)

        with ThreadPoolExecutor(1) as pool:
            editing = pool.submit(keep_editing)
            try:
                yield
            finally:
                stop.set()
        editing.result()

    def _edit(self, edits: Edits) -> None:
        job = self._stack.send("GET", edits.path)
        objectives = len(job["request"]["problem"]["objectives"])
        can_change = takes_parallel(VARIANTS[job["request"]["variant"]], objectives)
        if can_change and not job["finished_at"] and self._rng.random() < 0.2:
            self._change_parallel(edits)
        elif rows := job["progress"]["evaluations"]:
            self._correct(edits, self._rng.randint(1, rows), objectives)

    def _change_parallel(self, edits: Edits) -> None:
        slots = self._rng.randint(2, MAX_SLOTS)
        try:
            self._stack.send("PATCH", edits.path, {"parallel": slots})
        except RuntimeError as error:
            if "already_ended" not in str(error):
                raise
        else:
            edits.slots.append(slots)

    def _correct(self, edits: Edits, sequence: int, objectives: int) -> None:
        """A new value beats every true one, so the result shows whether it has arrived."""
        path = f"{edits.path}/evaluations/{sequence}"
        if self._rng.random() < 0.3:
            self._stack.send("PATCH", path, {"excluded": True})
            edits.excluded.add(sequence)
        elif len(edits.values.get(sequence, ())) < 50:  # A row keeps only so many states.
            numbers = [-self._rng.random() for _ in range(objectives)]
            value = numbers if objectives > 1 else numbers[0]
            self._stack.send("PATCH", path, {"value": value})
            edits.values.setdefault(sequence, []).append(value)


def lost_edits(edits: Edits, job: Document, rows: list[Document], f: Callable[..., object]) -> int:
    """Count the rows that lack their true value or an edit, and a `parallel` that was lost."""
    lost = int(bool(edits.slots) and job["request"]["parallel"] != edits.slots[-1])
    for row in rows:
        states = [state["value"] for state in (*row.get("corrections", ()), row)]
        values = [value for i, value in enumerate(states) if not i or value != states[i - 1]]
        expected = [f(row["point"]), *edits.values.get(row["sequence"], ())]
        is_excluded = row["sequence"] in edits.excluded
        lost += values != expected or row.get("excluded", False) != is_excluded
    return lost


def follows_its_rows(stack: Stack, job: Document, rows: list[Document]) -> bool:
    """Whether the result is made of the best rows that count, and every id has one row."""
    result = stack.send("GET", job["links"]["result"])
    counted = (row["value"] for row in rows if not row.get("excluded"))
    values = np.array([value for value in counted if value is not None])
    is_whole = sorted(row["id"] for row in rows) == list(range(len(rows)))
    is_whole &= len(rows) == result["evaluations"] == job["request"]["stop"]["max_evaluations"]
    if values.ndim == 1:  # A noisy result is a mean, which may be rounded.
        return is_whole and isclose(result["best_value"], values.min(), rel_tol=1e-12)
    front = np.array([point["values"] for point in result["front"]])
    has_the_ends = np.array_equal(front.min(axis=0), values.min(axis=0))
    return is_whole and has_the_ends and all(each in values.tolist() for each in front.tolist())
