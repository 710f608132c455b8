from math import inf

import pytest

from pso.failures import MAX_BACK_OFF_SECONDS
from pso.schema.views import Callback
from worker.drivers.callback.retries import RetryScheduler
from worker.http.errors import TooSlowError, UnavailableError
from worker.jobs.model import JobError

CALLBACK = {
    "url": "http://evaluator.invalid/",
    "headers": {},
    "batch_size": "auto",
    "concurrency": 1,
    "timeout_seconds": 300,
    "retry_seconds": 600,
    "on_failure": "fail",
}


def with_batch(count, driver_state=None, **callback):
    scheduler = RetryScheduler(Callback.of(CALLBACK | callback), driver_state or {}, 86_400)
    scheduler.schedule(range(count))
    return scheduler


def sizes(scheduler, seconds_per_point):
    taken = []
    while scheduler.next_due(0) < inf:
        call = scheduler.take(0)
        scheduler.answered(call, seconds_per_point * len(call.ids), 0)
        taken.append(len(call.ids))
    return taken


def test_an_automatic_batch_grows_until_a_call_takes_a_second():
    assert sizes(with_batch(41), 1 / 16) == [1, 8, 16, 16]
    assert sizes(with_batch(3), 60) == [1, 1, 1]


def test_an_automatic_batch_leaves_work_for_every_slot():
    assert sizes(with_batch(40, {"auto_size": 999}, concurrency=4), 0.001) == [10] * 4


def test_a_failing_call_backs_off_keeps_its_slot_and_fails_the_job_at_its_deadline():
    scheduler, times = with_batch(5), [1.0]

    def fail_again():
        call = scheduler.take(times[-1])
        assert call.ids == [0]
        scheduler.failed(call, UnavailableError("down"), times[-1])
        times.append(scheduler.next_due(0))

    while times[-1] < 601:
        fail_again()
        scheduler = with_batch(5, scheduler.driver_state)  # as another worker would pick it up
    with pytest.raises(JobError, match="600 s"):
        fail_again()
    assert times[-1] == 601
    assert times[1] - times[0] < 1 < MAX_BACK_OFF_SECONDS / 2 < times[-2] - times[-3]


def test_the_time_for_which_the_service_was_stopped_does_not_use_up_the_retries():
    scheduler = with_batch(1)
    scheduler.failed(scheduler.take(1), UnavailableError("down"), 1)
    restarted = with_batch(1, scheduler.driver_state)
    restarted.failed(restarted.take(9000), UnavailableError("down"), 9000)
    assert 9000 < restarted.next_due(0) < 9001


def timeouts_until_failure(scheduler):
    """Let every call time out, and return the timeouts that they had."""
    timeouts, now = [], 1.0
    with pytest.raises(JobError):  # noqa: PT012
        while True:
            call = scheduler.take(now := max(now, scheduler.next_due(0)))
            timeouts.append(call.timeout)
            scheduler.failed(call, TooSlowError("slow"), now := now + call.timeout)
    return timeouts


def test_a_default_timeout_doubles_up_to_the_limit_and_a_given_one_stays():
    doubled = [300 * 2**retry for retry in range(9)]
    assert timeouts_until_failure(with_batch(1)) == [*doubled, 86_400]
    assert timeouts_until_failure(with_batch(1, timeout_given=True)) == [300] * 3
