"""Runs trust-region searches from the best points of a dataset, one basin at a time.

A search starts at the best point that has no better one nearby, as in multi-level single linkage
(Rinnooy Kan and Timmer, 1987). So it ends as soon as it runs into a basin that is already known.
"""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from pso.algorithms.bayesian.dataset import Dataset
from pso.algorithms.local.trust_region import Neighbourhood, TrustRegion
from pso.checkpoint import stored
from pso.problem import ranking
from pso.problem.structure import ProblemStructure
from pso.types import Array, Indices, Mask

BASIN = 0.12  # points that are closer than this, in box widths for each variable, share a basin
HOPELESS = 10.0  # a search ends if this many of its steps would not reach the incumbent
MIN_LEVELS = 20  # without a real variable, a search needs one with this many values


@stored("refinement")
@dataclass
class Refinement:
    centre: Array | None = None  # the position around which `region` lies
    region: TrustRegion | None = None
    proposed: Array | None = None  # the last position that it proposed

    def propose(self, data: Dataset, structure: ProblemStructure, elsewhere: bool) -> Array | None:
        """Return the next position, or None if there is no point left to search from.

        It searches outside the incumbent's basin only if `elsewhere` is true.
        """
        order = ranking.order(data.scores)
        starts = order[_are_starts(data, structure)[order]]
        for row in starts[:2] if elsewhere else starts[starts == order[0]]:
            near = _neighbourhood(data, row, structure)
            region = self._region_at(near, data)
            self.proposed = region.propose(near)
            gap = data.scores.value[row] - data.scores.value[order[0]]
            is_feasible = not data.scores.violation[row]
            if self.proposed is not None and not (is_feasible and _is_hopeless(region, gap)):
                return self.proposed
            data.retired[row] = True
        return None

    def update(self, position: Array, outputs: Array) -> None:
        """Take the outputs of the proposed position, which a repair may have moved."""
        assert self.region
        self.region.update(outputs)
        self.proposed = position

    def _region_at(self, near: Neighbourhood, data: Dataset) -> TrustRegion:
        """Move the region along with the best point of its basin, or start a new one."""
        previous, self.centre = self.centre, near.centre
        if self.region and previous is not None and (near.others == previous).all(axis=1).any():
            distance = float(np.linalg.norm(near.steps(previous)))
            if np.array_equal(near.centre, self.proposed):
                data.retired |= (data.positions == previous).all(axis=1)
            elif distance < KEEP * sqrt(len(near.variables)):
                self.region.radius = max(self.region.radius, distance / 2)
            else:
                self.region = None
        elif not np.array_equal(previous, near.centre):
            self.region = None
        self.region = self.region or TrustRegion.of(len(near.variables))
        return self.region


KEEP = 0.2


def _are_starts(data: Dataset, structure: ProblemStructure) -> Mask:
    box = structure.space.box
    is_isolated = data.isolation(structure) > BASIN * sqrt(box.dimensions)
    is_fine = structure.space.grid_spacing(box.upper) * MIN_LEVELS <= box.width
    can_move = (_movable(data.positions, structure) & is_fine).any(axis=1)
    starts: Mask = data.scores.valid & ~data.retired & is_isolated & can_move
    return starts


def _movable(positions: Array, structure: ProblemStructure) -> Mask:
    """Mark the coordinates along which the objective may be smooth."""
    is_switch = structure.unordered | structure.space.parents[structure.space.free]
    return structure.active(positions) & ~is_switch


def _neighbourhood(data: Dataset, row: int, structure: ProblemStructure) -> Neighbourhood:
    centre, outputs = data.positions[row], data.outputs(structure)
    (movable,) = _movable(centre[np.newaxis], structure)
    differs = data.positions != centre
    is_related = differs.any(axis=1) & ~differs[:, ~movable].any(axis=1)
    valid, invalid = is_related & data.scores.valid, is_related & ~data.scores.valid
    variables: Indices = np.flatnonzero(movable)
    others, changes = data.positions[valid], outputs[valid] - outputs[row]
    return Neighbourhood(
        structure, variables, centre, outputs[row], others, changes, data.positions[invalid]
    )


def _is_hopeless(region: TrustRegion, gap: float) -> bool:
    trial = region.trial
    return bool(trial and trial.is_poised and HOPELESS * trial.decrease < gap * trial.weights[0])
