import time
from dataclasses import replace

import pytest

from tests.support.jobs import store_job
from tests.support.waiting import eventually
from worker.jobs.leases import LeaseLostError, Leases
from worker.jobs.log import Evaluation
from worker.jobs.record import Outcome, Snapshot, Standing, Wakeup

DONE = Outcome("succeeded", [], {"best_value": 1}, None)


@pytest.fixture
def leases(redis, settings):
    return Leases(redis, replace(settings, lease_seconds=0.3, retention_days=0.3 / 86_400))


@pytest.fixture
def wakeup(backend):
    return Wakeup(store_job(backend).id, 0, "compute")


def renew(leases, lease):
    leases.renew([lease])
    return lease.standing


def snapshot(mark):
    return Snapshot({"mark": mark}, checkpoint=mark.encode(), trace=mark.encode())


def test_a_repeated_wakeup_claims_nothing(leases, wakeup):
    claim = leases.claim(wakeup)
    assert claim.job.status == "running"
    assert leases.claim(wakeup) is None
    assert leases.claim(wakeup._replace(ticket=claim.lease.ticket)) is None
    leases.release(claim.lease, snapshot("a"))
    assert leases.claim(wakeup) is None


def test_the_next_claim_goes_on_from_the_last_commit(leases, wakeup):
    lease = leases.claim(wakeup).lease
    leases.commit(lease, snapshot("a"))
    leases.release(lease, Snapshot({"mark": "b"}, memo={"auto_size": 8}))
    claim = leases.claim(wakeup._replace(ticket=lease.ticket))
    assert (claim.checkpoint, claim.memo) == (b"a", {"auto_size": 8})
    assert claim.job.progress == {"mark": "b"}


def test_a_commit_that_is_sent_twice_is_stored_once(leases, wakeup, redis):
    lease = leases.claim(wakeup).lease
    leases.commit(replace(lease), snapshot("a"))
    leases.commit(lease, snapshot("a"))
    leases.commit(lease, snapshot("b"))
    assert redis.get(f"pso:job:{wakeup.job_id}:trace") == b"ab"


def test_a_lapsed_lease_is_taken_over_and_its_late_commit_refused(leases, wakeup, backend):
    frozen = leases.claim(wakeup).lease
    (again,) = eventually(leases.sweep)
    with pytest.raises(LeaseLostError):
        leases.commit(frozen, snapshot("late"))
    assert leases.claim(again).crashes == 1
    assert renew(leases, frozen) == Standing.LOST
    assert "mark" not in backend.jobs.get(wakeup.job_id).progress


def test_a_renewed_lease_outlives_its_term(leases, wakeup):
    lease = leases.claim(wakeup).lease
    for _ in range(4):
        time.sleep(0.15)
        assert renew(leases, lease) == Standing.HELD
        assert leases.sweep() == []


def test_a_holder_that_was_cut_off_pauses_and_has_a_moment_to_catch_up(leases, wakeup):
    lease = leases.claim(wakeup).lease
    time.sleep(0.35)
    assert not lease.held
    assert leases.sweep() == []
    leases.renew([lease])
    assert lease.held


def test_a_lost_wakeup_is_sent_again_but_not_at_every_sweep(leases, wakeup):
    assert leases.sweep() == []
    assert eventually(leases.sweep) == [wakeup]
    assert leases.sweep() == []


def test_a_job_released_with_a_delay_is_woken_after_it(leases, wakeup):
    leases.release(leases.claim(wakeup).lease, snapshot("a"), delay=0.5)
    assert leases.sweep() == []
    (again,) = eventually(leases.sweep)
    assert leases.claim(again).crashes == 0


def test_an_ended_job_cannot_be_claimed_or_seized(leases, wakeup):
    lease = leases.claim(wakeup).lease
    leases.finish(lease, snapshot("a"), DONE)
    assert leases.claim(wakeup._replace(ticket=lease.ticket)) is None
    assert leases.seize(wakeup.job_id) is None
    assert renew(leases, lease) == Standing.ENDED


def test_two_who_seize_a_job_at_once_do_not_undo_each_other(leases, wakeup, redis):
    first, second = (leases.seize(wakeup.job_id).lease for _ in range(2))
    leases.finish(first, snapshot("a"), DONE)
    leases.finish(second, snapshot("b"), DONE)
    assert redis.get(f"pso:job:{wakeup.job_id}:trace") == b"a"


def test_the_first_reply_for_a_point_stands_even_from_a_lost_lease(leases, wakeup, backend):
    job = backend.jobs.get(wakeup.job_id)
    point = job.plan.space.box.lower
    old, new = leases.claim(wakeup).lease, leases.seize(wakeup.job_id).lease
    backend.log.record(old, [Evaluation(1, 10.0, point)], 0)
    stood = backend.log.record(new, [Evaluation(0, 5.0, point), Evaluation(1, 99.0, point)], 0)
    assert stood == {1: 10, 0: 5}
    assert (old.standing, new.standing) == (Standing.LOST, Standing.HELD)
    assert [row["id"] for row in backend.log.rows(job.id, job.plan)] == [1, 0]


@pytest.mark.parametrize("how", ["deleted", "expired"])
def test_a_job_that_is_gone_leaves_no_key_behind(leases, backend, redis, how):
    request = {"problem": {"benchmark": "sphere"}, "labels": {"a": "b"}, "webhook": "http://a"}
    job = store_job(backend, request, idempotency=("key", "body"))
    evaluation = Evaluation(0, 1.0, job.plan.space.box.lower)
    lease = leases.claim(Wakeup(job.id, 0, "compute")).lease
    backend.log.record(lease, [evaluation], 0)
    leases.commit(lease, snapshot("a"))
    if how == "deleted":
        backend.jobs.delete(job.id)
    else:
        leases.finish(lease, snapshot("b"), DONE)
        eventually(lambda: leases.sweep() or not backend.jobs.get(job.id))
    backend.log.record(lease, [evaluation._replace(id=1)], 0)
    with pytest.raises(LeaseLostError):
        leases.commit(lease, snapshot("c"))
    assert redis.keys() == [b"pso:counts"]  # the service's totals
