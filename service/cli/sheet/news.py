"""Compares a table with what a job already knows, to find what is new in it."""

from typing import Any, NamedTuple

import numpy as np

from pso.problem.columns import as_told
from pso.request.history import MAX_NOTE_CHARACTERS
from pso.types import Array, Document, Mask
from service.cli.sheet.entries import Entry, Sheet
from service.cli.sheet.pairing import Pairing

_NOTE, _DISCARDED = "Corrected from a table: ", "discarded"


class Correction(NamedTuple):
    sequence: int
    changes: Document
    text: str  # names the row and what differs in it


class Value(NamedTuple):
    entry: Entry
    point: Any  # It has the job's own digits in each variable that was only rounded.
    is_moved: bool = False


class News:
    """What a job must be sent, given its points that are out and its evaluations."""

    def __init__(self, sheet: Sheet, rows: list[Document]) -> None:
        pairing = Pairing(sheet, rows)
        self._layout, self._rounding = sheet.layout, pairing.rounding
        self._size = sheet.layout.problem.dimensions
        self.corrections, self.history = list[Correction](), list[Value]()
        self.discards, self.values = list[int](), list[Value]()
        self.known, self.notes = 0, list[str]()
        for entry in sheet.entries:
            if "sequence" in (row := pairing.rows.get(entry, {})):
                self._compare(entry, row)
            elif entry.is_discarded:
                self.discards += [] if entry.id is None else [entry.id]
            else:
                self._add(entry, row)

    def _add(self, entry: Entry, pending: Document) -> None:
        if entry.word:
            self.notes.append(f"Row {entry.row} is an invalid point: {entry.word}")
        if not pending:
            self.history.append(Value(entry, self._layout.point(entry.numbers)))
            return
        (asked,) = self._layout.states(pending)
        moved = self._rounding.changes(entry, asked, is_told=False)
        moved[self._size :] = False
        point = self._layout.point(np.where(moved, entry.numbers, asked))
        self.values.append(Value(entry, point, bool(moved.any())))
        if text := self._layout.describe(entry.numbers, asked, moved):
            self.notes.append(f"Row {entry.row} was made with {text}.")
        coarse = self._rounding.is_coarse(entry, asked) & ~moved
        if text := self._layout.describe(asked, entry.numbers, coarse):
            advice = "If it was made as written, write more digits and use --correct."
            self.notes.append(f"Row {entry.row} seems rounded, so it is told with {text}. {advice}")

    def _compare(self, entry: Entry, row: Document) -> None:
        """Correct a row that was told, but do not undo a correction that was made elsewhere."""
        which = "from history" if row["id"] is None else f"id {row['id']}"
        name, states = f"Row {entry.row} ({which})", self._layout.states(row)
        changes = self._rounding.changes(entry, states)
        changed = np.all(changes[:1] if _was_last_corrected_here(row) else changes, axis=0)
        is_restored = row.get("excluded") and row.get("note") == _NOTE + _DISCARDED
        if entry.is_discarded and not row.get("excluded"):
            text = f"{name} has {entry.word!r}, which excludes the value that was told."
            self._correct(row, {"excluded": True}, _DISCARDED, text)
        elif (changed.any() or is_restored) and not entry.is_discarded:
            what = self._layout.describe(entry.numbers, states[0], changed) or "outputs again"
            body = self._changes(entry, states[0], changed)
            body |= {"excluded": False} if is_restored else {}
            self._correct(row, body, what, f"{name} has {what}.")
            self.notes += [f"{name} stays excluded."] * bool(
                row.get("excluded") and not is_restored
            )
        else:
            self.known += 1
            if row.get("excluded"):
                self.notes += [] if entry.is_discarded else [f"{name} stays excluded."]
            elif text := self._layout.describe(states[0], entry.numbers, changes[0]):
                self.notes.append(f"{name} was corrected elsewhere. The job keeps {text}.")

    def _correct(self, row: Document, body: Document, what: str, text: str) -> None:
        if (row.get("note") or _NOTE).startswith(_NOTE):
            body["note"] = (_NOTE + what)[:MAX_NOTE_CHARACTERS]
        self.corrections.append(Correction(row["sequence"], body, text))

    def _changes(self, entry: Entry, told: Array, changed: Mask) -> Document:
        numbers = np.where(changed | np.isnan(told), entry.numbers, told)
        body = {"point": self._layout.point(numbers)} if changed[: self._size].any() else {}
        if changed[self._size :].any():
            outputs = as_told(self._layout.problem.outputs, numbers[self._size :])
            body |= {"value": None} if entry.word else outputs
        return body


def _was_last_corrected_here(row: Document) -> bool:
    note, earlier = row.get("note") or "", row.get("corrections") or [{}]
    return note.startswith(_NOTE) and note != earlier[-1].get("note")
