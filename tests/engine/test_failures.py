"""The rule for failures, on a simulated evaluator with several slots."""

import heapq
import json
from collections import deque
from itertools import count
from math import inf
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pso.failures import MAX_BACK_OFF_SECONDS, FailureRule, OutageError


class Simulation:
    """A run takes about a second. It fails if its point is bad, or if it starts in the outage."""

    def __init__(self, points, slots, bad=(), outage=(inf, inf), seed=0, failure_seconds=0.01):
        self.rule, self.rng, self.order = FailureRule(retry_seconds=600), Random(seed), count()
        self.slots, self.bad, self.outage, self.failure_seconds = (
            slots,
            bad,
            outage,
            failure_seconds,
        )
        self.unsent, self.running, self.now = deque(range(points)), [], 0.0
        self.invalid, self.valid, self.excluded, self.check_times = [], [], [], []

    def run(self):
        while self.unsent or self.running or self.rule.held:
            self.start_runs()
            due = self.rule.check_due(len(self.running)) if len(self.running) < self.slots else inf
            if self.running and self.running[0][0] <= due:
                self.end_run()
            else:
                self.now = due
        return self

    def start_runs(self):
        rule = self.rule
        if len(self.running) < self.slots and rule.check_due(len(self.running)) <= self.now:
            rule.begin_check(self.now)
            self.check_times.append(self.now)
            self.start(None)
        while self.unsent and not rule.is_down and len(self.running) + len(rule.held) < self.slots:
            self.start(self.unsent.popleft())

    def start(self, point):
        fails = point in self.bad or self.outage[0] <= self.now < self.outage[1]
        seconds = (self.failure_seconds if fails else 1) * self.rng.uniform(0.5, 1.5)
        run = self.now + seconds, next(self.order), point, fails, self.rule.failures
        heapq.heappush(self.running, run)

    def end_run(self):
        rule, (self.now, _, point, fails, began) = self.rule, heapq.heappop(self.running)
        if point is None:
            self.excluded += rule.take_unexplained() if fails else []
            verdict = rule.check_failed(self.now) if fails else rule.check_succeeded()
        else:
            verdict = rule.failed(point, began) if fails else rule.succeeded(began)
            self.valid += [point] * (not fails)
        self.invalid += verdict.at_fault
        self.unsent.extendleft(verdict.excused)


@given(
    slots=st.integers(1, 16),
    start=st.floats(2, 10),
    seconds=st.floats(6, 500),
    failure_seconds=st.sampled_from([0.001, 0.1, 1]),
    seed=st.integers(0, 99),
)
def test_an_outage_after_a_success_costs_at_most_two_points(
    slots, start, seconds, failure_seconds, seed
):
    ended = Simulation(300, slots, (), (start, start + seconds), seed, failure_seconds).run()
    assert len(ended.invalid) <= 2
    assert ended.excluded == ended.invalid
    assert sorted(ended.valid + ended.invalid) == list(range(300))


@pytest.mark.parametrize("slots", [1, 2, 3, 4, 8, 32])
@pytest.mark.parametrize("share", [0.2, 0.5, 0.7, 0.8, 0.9, 0.99])
@pytest.mark.parametrize("failure_seconds", [0.01, 1])
def test_a_region_that_fails_costs_at_most_a_fifth_more_runs(slots, share, failure_seconds):
    bad = set(Random(slots).sample(range(2000), int(share * 2000)))
    ended = Simulation(2000, slots, bad, failure_seconds=failure_seconds).run()
    assert set(ended.invalid) == bad
    assert len(ended.check_times) <= 2000 / 5


def test_the_third_failure_in_a_row_is_checked_and_later_checks_become_rarer():
    rule, checked_at = FailureRule(600, has_worked=True), []
    for point in range(1, 200):
        if not rule.failed(point, rule.failures).at_fault:
            checked_at.append(point)
            assert rule.check_due(running=1) == 0
            assert rule.begin_check(0) >= 2**30
            assert rule.check_succeeded().at_fault == [point]
    assert checked_at == [3, 11, 27, 59, 123, 187]


def test_an_outage_excludes_no_point_that_failed_before_the_last_success():
    ended = Simulation(50, slots=1, bad={2, 3}, outage=(20, 100)).run()
    assert (ended.invalid[:2], len(ended.invalid)) == ([2, 3], 4)
    assert ended.excluded == ended.invalid[2:]


def test_an_evaluator_that_has_never_worked_costs_nothing():
    ended = Simulation(50, slots=4, outage=(0, 100)).run()
    assert (ended.invalid, len(ended.valid)) == ([], 50)


def test_checks_back_off_and_end_after_retry_seconds():
    simulation = Simulation(50, slots=1, outage=(5, inf))
    with pytest.raises(OutageError):
        simulation.run()
    first, second, *_, third_last, second_last, last = simulation.check_times
    assert second - first < 1 < MAX_BACK_OFF_SECONDS / 2 < second_last - third_last
    assert last - first == pytest.approx(600, abs=0.1)


def test_an_outage_outlasts_a_restart_whose_time_does_not_count():
    rule = FailureRule(600)
    rule.failed(0, began=0)
    rule.begin_check(1)
    assert rule.check_failed(1).excused == [0]
    rule = FailureRule.restored(600, json.loads(json.dumps(rule.stored())))
    rule.begin_check(9000)
    rule.check_failed(9000)
    assert 9000 < rule.check_due(running=0) < 9001
