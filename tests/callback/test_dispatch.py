from math import inf

import pytest

from worker.callback.dispatch import MAX_BACK_OFF_SECONDS, Dispatch
from worker.callback.reply import UnavailableError
from worker.jobs.record import JobError

CALLBACK = {
    "batch_size": "auto",
    "concurrency": 1,
    "timeout_seconds": 300,
    "retry_seconds": 600,
    "on_failure": "fail",
}


def opened(count, memo=None, **callback):
    dispatch = Dispatch(CALLBACK | callback, memo or {})
    dispatch.open(range(count))
    return dispatch


def sizes(dispatch, seconds_per_point):
    taken = []
    while dispatch.due(0) < inf:
        call = dispatch.take(0)
        dispatch.answered(call, seconds_per_point * len(call.ids))
        taken.append(len(call.ids))
    return taken


def test_an_automatic_batch_settles_at_a_seconds_worth():
    assert sizes(opened(41), 1 / 16) == [1, 8, 16, 16]
    assert sizes(opened(3), 60) == [1, 1, 1]


def test_an_automatic_batch_leaves_work_for_every_slot():
    assert sizes(opened(40, {"auto_size": 999}, concurrency=4), 0.001) == [10] * 4


def test_a_failing_call_backs_off_keeps_its_slot_and_is_given_up_on_time():
    dispatch, times = opened(5), [1.0]

    def fail_again():
        call = dispatch.take(times[-1])
        assert call.ids == [0]
        dispatch.failed(call, UnavailableError("down"), times[-1])
        times.append(dispatch.due(0))

    while times[-1] < 601:
        fail_again()
        dispatch = opened(5, dispatch.memo)  # as another worker would pick it up
    with pytest.raises(JobError, match="600 s"):
        fail_again()
    assert times[-1] == 601
    assert times[1] - times[0] < 1 < MAX_BACK_OFF_SECONDS / 2 < times[-2] - times[-3]


def test_the_time_for_which_the_service_was_stopped_does_not_use_up_the_retries():
    dispatch = opened(1)
    dispatch.failed(dispatch.take(1), UnavailableError("down"), 1)
    restarted = opened(1, dispatch.memo)
    restarted.failed(restarted.take(9000), UnavailableError("down"), 9000)
    assert 9000 < restarted.due(0) < 9001
