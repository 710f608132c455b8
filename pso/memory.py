"""What a `deterministic` run remembers, so that it pays for no point twice."""

from hashlib import sha1
from typing import Protocol

from pso.types import Array, Reading


def fingerprint(point: Array) -> str:
    """SHA-1 of the little-endian numbers: the one digest that a script in the store can take."""
    return sha1(point.astype("<f8", copy=False).tobytes(), usedforsecurity=False).hexdigest()


class Memory(Protocol):
    """It is no part of a checkpoint, which would otherwise grow with every batch."""

    def recall(self, fingerprints: list[str]) -> list[Reading | None]:
        """None for a point that has not been evaluated."""

    def note(self, points: Array, readings: Array) -> None: ...


class LocalMemory:
    def __init__(self) -> None:
        self._readings: dict[str, Reading] = {}

    def recall(self, fingerprints: list[str]) -> list[Reading | None]:
        return list(map(self._readings.get, fingerprints))

    def note(self, points: Array, readings: Array) -> None:
        self._readings.update(zip(map(fingerprint, points), readings.tolist(), strict=True))
