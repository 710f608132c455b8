"""An open batch: the points to pay for, out of those that were proposed."""

from dataclasses import dataclass

import numpy as np

from pso.checkpoint import stored
from pso.memory import Memory, fingerprint
from pso.outputs import Outputs
from pso.types import Array, Indices, Mask, Reading


@stored("proposal")
@dataclass
class Proposal:
    phase: str
    points: Array  # to be evaluated, in order of id
    # Unless those are all that were proposed: the readings that cost nothing, and for each
    # proposed point its row among the paid readings followed by these.
    unpaid: Array | None = None
    sources: Indices | None = None

    @classmethod
    def sifted(
        cls, phase: str, points: Array, allowed: Mask, outputs: Outputs, memory: Memory | None
    ) -> "Proposal":
        """A point that is not allowed counts as invalid. With a memory, none is paid for twice."""
        rows = np.flatnonzero(allowed)
        if not memory:
            sources = np.where(allowed, allowed.cumsum() - 1, len(rows))
            return cls(phase, points[rows], outputs.stack([outputs.invalid]), sources)
        points = points + 0.0  # so that −0 is not another point than 0
        keys = [fingerprint(points[row]) for row in rows]
        firsts = dict(zip(keys[::-1], rows[::-1], strict=True))
        recalled = memory.recall(list(firsts))
        unpaid: dict[str, Reading] = {
            key: known for key, known in zip(firsts, recalled, strict=True) if known is not None
        }
        paid = sorted(firsts.keys() - unpaid.keys(), key=firsts.__getitem__)
        places = {key: place for place, key in enumerate([*paid, *unpaid])}
        sources = np.full(len(points), len(places))
        sources[rows] = [places[key] for key in keys]
        readings = outputs.stack([*unpaid.values(), outputs.invalid])
        return cls(phase, points[[firsts[key] for key in paid]], readings, sources)

    def complete(self, paid: Array) -> Array:
        """A reading for every point that was proposed."""
        return paid if self.unpaid is None else np.concatenate([paid, self.unpaid])[self.sources]
