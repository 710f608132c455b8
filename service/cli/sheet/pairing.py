"""Finds the job's row for each row of a table."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pso.types import Array, Document
from service.cli.sheet.entries import Entry, Sheet
from service.cli.sheet.rounding import Rounding
from service.cli.table.rows import TableError


class Pairing:
    """`rows` are the job's points that are out, and its evaluations. Raises TableError."""

    def __init__(self, sheet: Sheet, rows: list[Document]) -> None:
        self._layout, self._size = sheet.layout, sheet.layout.problem.dimensions
        self._by_id = {row["id"]: row for row in rows if row["id"] is not None}
        self._history = [row for row in rows if row["id"] is None]
        self.rounding = Rounding(sheet.layout.problem, self._likely_pairs(sheet))
        if not sheet.has_ids:
            self._refuse_lost_ids(sheet.entries)
        self.rows = self._pair_ids(sheet.entries)
        self._pair_history([entry for entry in sheet.entries if entry.id is None])

    def _likely_pairs(self, sheet: Sheet) -> list[tuple[Entry, Array]]:
        """Pair rows without looking at their variables, to see how those have been rounded."""
        states = (self._layout.states(row)[0] for row in self._history)
        by_outputs = {tuple(state[self._size :]): state for state in states}
        pairs = []
        for entry in sheet.entries + sheet.waiting:
            if entry.id in self._by_id:
                pairs.append((entry, self._layout.states(self._by_id[entry.id])[0]))
            elif (outputs := tuple(entry.numbers[self._size :])) in by_outputs:
                pairs.append((entry, by_outputs[outputs]))
        return pairs

    def _refuse_lost_ids(self, entries: list[Entry]) -> None:
        known = np.array([self._layout.states(row)[0] for row in self._by_id.values()])
        for entry in entries:
            if len(known) and self._has_same_point(entry, known).any():
                raise TableError(
                    f"Row {entry.row} is a point that the job handed out, but no column is named "
                    "'id'. Add that column. Leave it empty in rows of your own."
                )

    def _pair_ids(self, entries: list[Entry]) -> dict[Entry, Document]:
        seen: dict[int | None, Entry] = {}
        for entry in (each for each in entries if each.id is not None):
            if (first := seen.setdefault(entry.id, entry)) is not entry:
                raise TableError(
                    f"Rows {first.row} and {entry.row} both have the id {entry.id}. Remove one, or "
                    "clear its id if it is a replicate."
                )
            if entry.id not in self._by_id and not entry.is_discarded:
                raise TableError(
                    f"Row {entry.row}: the id {entry.id} is not out and has no value. Check the id "
                    "and the job. If the point was discarded, clear its id to add it as history."
                )
        return {entry: self._by_id[id] for id, entry in seen.items() if id in self._by_id}

    def _pair_history(self, entries: list[Entry]) -> None:
        """Give each entry a row of its own, the closest first, so that replicates are counted."""
        if not (rows := self._history):
            return
        states = list(map(self._layout.states, rows))
        order = sorted((age, i) for i, each in enumerate(states) for age in range(len(each)))
        known, owners = np.array([states[i][age] for age, i in order]), np.array(order)[:, 1]
        counts = np.array(
            [not (rows[i].get("excluded") or rows[i].get("overruled")) for i in owners]
        )
        is_free, changes = np.ones(len(owners), bool), self.rounding.changes
        matches: list[Callable[[Entry], Any]] = [
            lambda entry: np.isclose(known, entry.numbers, 0, 0, equal_nan=True).all(axis=1),
            lambda entry: ~changes(entry, known).any(axis=1),
            # These are corrections: of the outputs, or of one variable.
            lambda entry: counts & self._has_same_point(entry, known),
            lambda entry: counts & (changes(entry, known).sum(axis=1) == 1) & (not entry.word),
        ]
        for match in matches:
            for entry in (each for each in entries if each not in self.rows and is_free.any()):
                for owner in owners[is_free & match(entry)][:1]:
                    self.rows[entry], is_free[owners == owner] = rows[owner], False

    def _has_same_point(self, entry: Entry, known: Array) -> Any:
        return ~self.rounding.changes(entry, known)[:, : self._size].any(axis=1)
