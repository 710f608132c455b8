from dataclasses import replace

import pytest

from tests.support.jobs import store_job
from tests.support.waiting import Clock, eventually
from worker.jobs.model import AdvanceTask, Outcome
from worker.jobs.retention import Retention
from worker.store.evaluations import Evaluation
from worker.store.expiry import Expiry
from worker.store.leases import LeaseLostError, Leases, LeaseState, Snapshot

DONE = Outcome("succeeded", [], {"best_value": 1}, None)


@pytest.fixture
def leases(redis, settings):
    return Leases(redis, replace(settings, lease_seconds=300))


@pytest.fixture
def skip(redis, monkeypatch):
    """Return a function that lets seconds pass at once, for the holder and for the store."""
    monkeypatch.setattr("worker.store.leases.monotonic", clock := Clock())

    def skip(seconds):
        clock.now += seconds
        for job_id in redis.zrange("pso:due", 0, -1):
            redis.zincrby("pso:due", -1000 * seconds, job_id)

    return skip


@pytest.fixture
def task(backend):
    return AdvanceTask(store_job(backend).id, 0, "compute")


def renew(leases, lease):
    leases.renew([lease])
    return lease.state


def snapshot(mark):
    return Snapshot({"mark": mark}, checkpoint=mark.encode(), trace=mark.encode())


def test_a_repeated_task_claims_nothing(leases, task):
    claim = leases.claim(task)
    assert claim.job.status == "running"
    assert leases.claim(task) is None
    assert leases.claim(task._replace(fencing_token=claim.lease.fencing_token)) is None
    leases.release(claim.lease, snapshot("a"))
    assert leases.claim(task) is None


def test_the_next_claim_continues_from_the_last_commit(leases, task):
    lease = leases.claim(task).lease
    leases.commit(lease, snapshot("a"))
    leases.release(lease, Snapshot({"mark": "b"}, driver_state={"auto_size": 8}))
    claim = leases.claim(task._replace(fencing_token=lease.fencing_token))
    assert (claim.checkpoint, claim.driver_state) == (b"a", {"auto_size": 8})
    assert claim.job.progress == {"mark": "b"}


def test_a_commit_that_is_sent_twice_is_stored_once(leases, task, redis):
    lease = leases.claim(task).lease
    leases.commit(replace(lease), snapshot("a"))
    leases.commit(lease, snapshot("a"))
    leases.commit(lease, snapshot("b"))
    assert redis.get(f"pso:job:{task.job_id}:trace") == b"ab"


def test_an_expired_lease_is_taken_over_and_its_late_commit_refused(leases, task, backend, skip):
    frozen = leases.claim(task).lease
    skip(301)
    (again,) = eventually(leases.sweep)
    with pytest.raises(LeaseLostError):
        leases.commit(frozen, snapshot("late"))
    assert leases.claim(again).crashes == 1
    assert renew(leases, frozen) == LeaseState.LOST
    assert "mark" not in backend.jobs.get(task.job_id).progress


def test_a_renewed_lease_outlives_its_ttl(leases, task, skip):
    lease = leases.claim(task).lease
    for _ in range(4):
        skip(150)
        assert renew(leases, lease) == LeaseState.HELD
        assert leases.sweep() == []


def test_a_holder_that_was_cut_off_pauses_and_has_a_grace_period(leases, task, skip):
    lease = leases.claim(task).lease
    skip(350)
    assert not lease.held
    assert leases.sweep() == []
    leases.renew([lease])
    assert lease.held


def test_a_lost_task_is_sent_again_but_not_at_every_sweep(leases, task):
    assert leases.sweep() == []
    assert eventually(leases.sweep) == [task]
    assert leases.sweep() == []


def test_a_job_released_with_a_delay_gets_its_task_after_the_delay(leases, task, skip):
    leases.release(leases.claim(task).lease, snapshot("a"), delay=500)
    skip(400)
    assert leases.sweep() == []
    skip(100)
    (again,) = leases.sweep()
    assert leases.claim(again).crashes == 0


def test_an_ended_job_cannot_be_claimed_even_by_force(leases, task):
    lease = leases.claim(task).lease
    leases.finish(lease, snapshot("a"), DONE)
    assert leases.claim(task._replace(fencing_token=lease.fencing_token)) is None
    assert leases.force_claim(task.job_id) is None
    assert renew(leases, lease) == LeaseState.ENDED


def test_two_forced_claims_at_once_do_not_undo_each_other(leases, task, redis):
    first, second = (leases.force_claim(task.job_id).lease for _ in range(2))
    leases.finish(first, snapshot("a"), DONE)
    leases.finish(second, snapshot("b"), DONE)
    assert redis.get(f"pso:job:{task.job_id}:trace") == b"a"


def test_the_first_reply_for_a_point_wins_even_from_a_lost_lease(leases, task, backend):
    job = backend.jobs.get(task.job_id)
    point = job.plan.problem.space.box.lower
    old, new = leases.claim(task).lease, leases.force_claim(task.job_id).lease
    backend.log.record(old, [Evaluation(1, 10.0, point, 0.5)], 0)
    logged = backend.log.record(
        new, [Evaluation(0, 5.0, point, 0.5), Evaluation(1, 99.0, point, 0.5)], 0
    )
    assert logged == {1: 10, 0: 5}
    assert (old.state, new.state) == (LeaseState.LOST, LeaseState.HELD)
    assert [row["id"] for row in backend.log.rows(job)] == [1, 0]


@pytest.mark.parametrize("how", ["deleted", "expired"])
def test_a_job_that_is_gone_leaves_no_key_behind(leases, backend, redis, how):
    request = {"problem": {"benchmark": "sphere"}, "labels": {"a": "b"}, "webhook": "http://a"}
    job = store_job(backend, request, idempotency=("key", "body"))
    evaluation = Evaluation(0, 1.0, job.plan.problem.space.box.lower, 0.5)
    lease = leases.claim(AdvanceTask(job.id, 0, "compute")).lease
    backend.log.record(lease, [evaluation], 0)
    leases.commit(lease, snapshot("a"))
    if how == "deleted":
        backend.jobs.delete(job.id)
    else:
        leases.finish(lease, snapshot("b"), DONE)
        eventually(lambda: Expiry(redis, Retention(1e-9)).sweep() or not backend.jobs.get(job.id))
    backend.log.record(lease, [evaluation._replace(id=1)], 0)
    with pytest.raises(LeaseLostError):
        leases.commit(lease, snapshot("c"))
    assert redis.keys() == [b"pso:counts"]  # the service's totals
