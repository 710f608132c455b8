"""`auto`'s parameters, for one objective and for several."""

from typing import Annotated, TypeAlias

from pso.request.fields import PointCount

SampleSize: TypeAlias = Annotated[
    int | None,
    PointCount(2, about="The first sample, and the least size of a swarm. By default at most 20."),
]
MinBatch: TypeAlias = Annotated[
    int, PointCount(1, about="The fewest points in a batch: as many as can be evaluated at once.")
]
