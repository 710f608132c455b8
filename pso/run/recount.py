"""Counts a run's rows again, once some have been corrected, excluded or overruled.

The rows are read in chunks, in order of arrival. They give the incumbent, the means of a noisy
run's repeats, and the values in the trace.
"""

from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby
from math import nan

import numpy as np

from pso import trace
from pso.pareto.archive import Front
from pso.problem import ranking
from pso.problem.evaluated import EvaluatedPoints
from pso.problem.scores import Scores
from pso.run.log import LoggedRows
from pso.run.plan import Plan
from pso.run.resampling import ResampleCandidates, choose_by_means
from pso.run.state import RunState
from pso.types import Indices

# Thinning a front takes milliseconds, so only this many rows of its trace are worked out anew.
FRONT_TRACE_ROWS = 100
_NO_ROUND = -1


def recount(
    plan: Plan, state: RunState, chunks: Iterable[LoggedRows], whole_trace: bytes
) -> trace.Table:
    """Replace all that the state has concluded from values, and return the trace's new table."""
    # The trace may lack the last whole iteration, and may have a row for an unfinished one.
    last = [trace.Row(*state.last_row)] if state.last_row else []
    table = np.frombuffer(whole_trace, trace.LAYOUT)
    earlier = table[table["iteration"] < (last[0].iteration if last else 0)]
    counter = _Counter(plan, state, table := trace.unpack(trace.pack([earlier, *last])).copy())
    for chunk in chunks:
        counter.add(chunk)
    counter.finish()
    state.last_row = trace.row_of(table, -1) if last else None
    return table


class _Counter:
    def __init__(self, plan: Plan, state: RunState, table: trace.Table) -> None:
        self._problem, self._state, self._table = plan.problem, state, table
        empty, best = self._problem.no_rows, state.totals.incumbent
        scores = self._problem.outputs.score(empty.observations)
        best = replace(best, points=empty.points, scores=scores)
        best = replace(best, hypervolume=0.0) if isinstance(best, Front) else best
        self._totals = replace(state.totals, incumbent=best, invalid=0, estimates=None, ids=())
        self._totals.stencils = state.totals.stencils.cleared()
        self._sums, self._valid_counts = np.zeros((2, len(table) + 1))  # by row of the trace
        self._rounds: list[list[int]] = []
        if resampling := state.resampling:
            resampling.candidates = ResampleCandidates(empty.points, scores)
            unfinished = list(state.arrivals.repeat_ids) if state.arrivals else []
            self._rounds = [*resampling.measured, unfinished]
        self._round_of = {i: number for number, ids in enumerate(self._rounds) for i in ids}
        self._draws, self._draw_ids = empty, list[int]()  # those of the round that is being read
        self._unfinished_iteration = empty
        self._show_totals(0)

    def add(self, chunk: LoggedRows) -> None:
        problem, is_own = self._problem, (chunk.ids >= 0) & ~chunk.excluded
        scores = problem.outputs.score(chunk.rows.observations)
        self._totals.invalid += int(np.count_nonzero(is_own & ~scores.valid))
        if problem.objectives == 1:
            self._add_to_means(chunk.spent[rows := is_own & scores.valid], scores.take(rows))
        # A row that cannot be the result keeps its place, as an invalid one.
        observations = chunk.rows.observations.copy()
        observations[chunk.excluded | ~problem.allows(chunk.rows.points)] = nan
        chunk = chunk._replace(rows=replace(chunk.rows, observations=observations))
        if arrivals := self._state.arrivals:
            age = self._totals.evaluations - chunk.spent
            is_recent = (chunk.ids >= 0) & (age >= 0) & (age < len(arrivals.iteration))
            self._unfinished_iteration = self._unfinished_iteration.plus(chunk.rows.take(is_recent))
        rounds = [self._round_of.get(point_id, _NO_ROUND) for point_id in chunk.ids.tolist()]
        for number, group in groupby(range(len(rounds)), rounds.__getitem__):
            part = chunk.take(np.fromiter(group, np.intp))
            if number != _NO_ROUND:
                self._add_to_round(number, part)
            # History displaces the means of the repeats only if the search has gone on since.
            elif not (self._totals.estimates and (part.ids < 0).all()):
                self._offer(part)

    def finish(self) -> None:
        state, table, before = self._state, self._table, self._state.totals
        totals = state.totals = self._totals
        totals.improved_at, totals.improved_after = before.improved_at, before.improved_after
        totals.improved_loss = before.improved_loss
        if totals.incumbent.loss != before.incumbent.loss:
            totals.mark_improvement()
        if arrivals := state.arrivals:
            if len(self._unfinished_iteration) == len(arrivals.iteration):  # No row is lost.
                arrivals.iteration = self._unfinished_iteration
            if arrivals.repeat_ids:
                arrivals.repeats, arrivals.repeat_ids = self._draws, self._draw_ids
        # A thinned trace does not show at which evaluation an iteration began.
        is_whole = (np.diff(table["iteration"], prepend=-1) == 1) & (self._problem.objectives == 1)
        with np.errstate(invalid="ignore"):
            table["mean_value"][is_whole] = (self._sums / self._valid_counts)[:-1][is_whole]

    def _add_to_means(self, spent: Indices, scores: Scores) -> None:
        rows, size = self._table["evaluations"].searchsorted(spent), len(self._sums)
        self._sums += np.bincount(rows, self._problem.outputs.sign * scores.value, size)
        self._valid_counts += np.bincount(rows, minlength=size)

    def _offer(self, part: LoggedRows) -> None:
        points, scores = part.rows.points, self._problem.outputs.score(part.rows.observations)
        pieces = [np.arange(len(points))]
        if self._problem.objectives == 1:
            self._show_best_so_far(part.spent, scores)
        else:
            shown = trace.sample(self._table, FRONT_TRACE_ROWS)["evaluations"]
            pieces = np.split(pieces[0], part.spent.searchsorted(shown, "right"))
        for rows in filter(len, pieces):
            self._totals.offer(points[rows], scores.take(rows), 0.0, part.ids[rows].tolist())
            self._show_totals(part.spent[rows[-1]])
        self._totals.stencils = self._totals.stencils.recorded(self._problem, part.rows)
        if self._state.resampling:
            self._state.resampling.observe(self._problem, points, scores)

    def _add_to_round(self, number: int, part: LoggedRows) -> None:
        self._draws = self._draws.plus(part.rows)
        self._draw_ids += part.ids.tolist()
        is_finished = number < len(self._rounds) - 1
        if is_finished and len(self._draws) == len(self._rounds[number]):
            if not self._measures_a_loser(self._draws):
                choose_by_means(self._totals, self._draws, self._draw_ids, self._problem.outputs)
            self._draws, self._draw_ids = self._problem.no_rows, []
            self._show_totals(part.spent[-1])

    def _measures_a_loser(self, draws: EvaluatedPoints) -> bool:
        """Whether a round has measured only a point that, after all, did not win the race."""
        totals, first = self._totals, draws.points[:1]
        is_after_race = totals.estimates and self._problem.objectives == 1
        is_of_one_point = (draws.points == first).all()
        return bool(is_after_race and is_of_one_point and (totals.incumbent.points != first).any())

    def _show_best_so_far(self, spent: Indices, scores: Scores) -> None:
        """Give each row of the trace the best of the incumbent and of the scores up to that row."""
        table, before = self._table, self._totals.incumbent.scores
        fitness = ranking.fitness(pool := before.concatenated(scores))
        is_best_so_far = fitness == np.minimum.accumulate(fitness)
        leaders = np.maximum.accumulate(np.arange(len(fitness)) * is_best_so_far)
        rows = table["evaluations"] >= spent[0]
        last = spent.searchsorted(table["evaluations"][rows], "right") - 1
        best = pool.take(leaders[len(before.value) + last])
        sign = self._problem.outputs.sign
        table["best_value"][rows] = np.where(best.valid, sign * best.value, nan)
        table["violation"][rows] = np.where(best.valid, best.violation, nan)

    def _show_totals(self, spent: int) -> None:
        """Write the present totals into the rows of the trace from so many evaluations on."""
        rows, best = self._table[self._table["evaluations"].searchsorted(spent) :], self._totals
        rows["violation"] = best.violation
        if isinstance(front := best.incumbent, Front):
            rows["front_size"], rows["hypervolume"] = len(front.points), front.hypervolume
        else:
            rows["best_value"] = self._problem.outputs.sign * front.value_and_violation[0]
