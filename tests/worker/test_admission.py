from worker.admission import MAX_JOBS, Admission, Need
from worker.jobs.record import Wakeup
from worker.shares import User

MEMORY = 1 << 20


def need(name, owner="a", url="x", memory=0, last_chance=False):
    return Need(Wakeup(str(name), 0, "callback"), User(owner, url), memory, last_chance)


def admitted(admission, **options):
    return sum(admission.enter(need(i, **options)) for i in range(MAX_JOBS))


def test_a_url_may_fill_a_quarter_of_a_worker_and_an_owner_half():
    admission = Admission(MEMORY)
    assert [admitted(admission, url=url) for url in "xyz"] == [MAX_JOBS // 4, MAX_JOBS // 4, 0]
    assert admitted(admission, owner="b") == MAX_JOBS // 4


def test_large_jobs_take_turns_in_order_while_another_owners_passes():
    admission = Admission(MEMORY)
    first, second, third = (need(i, memory=MEMORY // 3) for i in range(3))
    assert [admission.enter(each) for each in (first, second, third)] == [True, False, False]
    assert admission.enter(need("small", owner="b"))
    assert admission.leave(first) == second
    assert admission.leave(second) == third
    assert admission.leave(third) is None


def test_a_job_that_is_woken_twice_waits_once():
    admission = Admission(MEMORY)
    running, waiting = need(0, memory=MEMORY), need(1)
    assert [admission.enter(each) for each in (running, waiting, waiting)] == [True, False, False]
    assert admission.leave(running) == waiting
    assert admission.leave(waiting) is None


def test_jobs_on_their_last_chance_run_one_at_a_time():
    admission = Admission(MEMORY)
    first, second = (need(owner, owner, last_chance=True) for owner in "ab")
    assert [admission.enter(each) for each in (first, second, need("new"))] == [True, False, True]
    assert admission.leave(first) == second
