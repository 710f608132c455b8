"""Follows the edge of a cliff: an invalid region or a jump, at which line searches are blocked."""

from dataclasses import dataclass
from math import sqrt
from typing import Self

import numpy as np

from pso.algorithms.base import Context, Strategy
from pso.algorithms.bayesian.dataset import Dataset
from pso.algorithms.local.neighbourhood import Neighbourhood
from pso.algorithms.local.trust_region import TrustRegion
from pso.checkpoint import restartable
from pso.problem import ranking
from pso.problem.incumbent import Incumbent
from pso.problem.scores import Scores
from pso.problem.subspace import Subspace

MAX_VARIABLES = 20
FIRST_RADIUS = 0.05  # the first radius, in widths of the search region, for each variable
PATIENCE = 4  # the points per variable after which the search ends, unless some are past the edge


@restartable
@dataclass
class EdgeSearch(Strategy):
    """Runs the trust-region method, which fits cutting planes to the points around the edge."""

    phase = "trust_region"

    data: Dataset
    region: TrustRegion

    @classmethod
    def at(cls, start: Incumbent, context: Context) -> Self:
        structure, n = context.structure, len(context.structure.fine)
        data = Dataset.empty(context).extended(start.points, start.scores, structure)
        search = cls(start.points[:0], data, TrustRegion(np.eye(n), FIRST_RADIUS * sqrt(n)))
        with np.errstate(all="ignore"):
            search._propose(context)
        return search

    def tell(self, scores: Scores, context: Context) -> None:
        self.data = self.data.extended(self.x, scores, context.structure)
        self.end()
        with np.errstate(all="ignore"):
            self.region.update(context.structure.objective_and_constraints(scores)[0])
            self._propose(context)

    def _propose(self, context: Context) -> None:
        data, structure = self.data, context.structure
        best, subspace = ranking.best(data.scores), Subspace(structure, structure.fine)
        outputs = data.outputs(structure)
        near = Neighbourhood.of(best, data.positions, outputs, data.scores.valid, subspace)
        if len(near.invalid) < 2 and len(data) > PATIENCE * (len(structure.fine) + 1):
            return
        if (position := self.region.propose(near)) is not None:
            self.x = position[np.newaxis]
