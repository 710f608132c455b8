"""Finds the asynchronous form of an algorithm."""

from typing import Any

from pso.algorithms.asynchronous.auto import AsyncAuto, AsyncMultiObjectiveAuto
from pso.algorithms.asynchronous.base import AsyncAlgorithm
from pso.algorithms.asynchronous.bayesian import AsyncGp
from pso.algorithms.asynchronous.cmaes import AsyncCmaEs
from pso.algorithms.asynchronous.opening import AsyncWithOpening
from pso.algorithms.asynchronous.polish import AsyncPolished
from pso.algorithms.asynchronous.sampling import AsyncRandomSearch
from pso.algorithms.asynchronous.swarm import AsyncSwarm
from pso.algorithms.auto.auto import Auto
from pso.algorithms.auto.multi_objective import MultiObjectiveAuto
from pso.algorithms.auto.opening import WithOpening
from pso.algorithms.auto.polish import Polished
from pso.algorithms.base import Algorithm
from pso.algorithms.bayesian.gp import Gp
from pso.algorithms.cmaes.cmaes import CmaEs
from pso.algorithms.sampling import RandomSearch
from pso.algorithms.swarm.swarm import Swarm


def asynchronous(algorithm: Algorithm[Any] | None, parallel: int) -> AsyncAlgorithm[Any] | None:
    """Return None if the algorithm has no such form."""
    match algorithm:
        case Swarm():
            return AsyncSwarm(algorithm)
        case CmaEs():
            return AsyncCmaEs(algorithm)
        case RandomSearch():
            return AsyncRandomSearch()
        case Gp():
            return AsyncGp(algorithm, parallel)
        case WithOpening(main=Auto() as main):
            return AsyncWithOpening(AsyncGp(algorithm.gp, parallel), AsyncAuto(main, parallel))
        case WithOpening(main=MultiObjectiveAuto() as main):
            return AsyncWithOpening(AsyncGp(algorithm.gp, parallel), AsyncMultiObjectiveAuto(main))
        case Polished() if inner := asynchronous(algorithm.inner, parallel):
            return AsyncPolished(inner)
    return None
