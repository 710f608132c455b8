from worker.admission import MAX_JOBS, Admission, Need
from worker.jobs.record import Wakeup
from worker.shares import User

MEMORY = 1 << 20


def need(name, owner="a", url="http://x/", memory=0, last_chance=False):
    user = User.of(owner, {"url": url})
    return Need(Wakeup(str(name), 0, "callback"), user, memory, last_chance)


def enter(admission, *needs):
    return list(map(admission.enter, needs))


def admitted(admission, **options):
    return sum(admission.enter(need(i, **options)) for i in range(MAX_JOBS))


def test_no_path_server_or_owner_can_fill_a_worker():
    admission = Admission(MEMORY)
    urls = "http://x/1", "http://***@X/1?a=b", "http://x/2", "http://x/3", "http://y", "http://z"
    assert [admitted(admission, url=url) for url in urls] == [256, 0, 128, 0, 128, 0]
    assert admitted(admission, owner="b") == 256


def test_jobs_too_large_for_a_share_take_turns_and_hold_up_no_other():
    admission = Admission(MEMORY)
    first, second = (need(owner, owner, memory=2 * MEMORY) for owner in "ab")
    assert enter(admission, first, second, need("small")) == [True, False, True]
    assert admission.leave(first) == [second]
    assert admission.leave(second) == []


def test_small_jobs_do_not_starve_a_larger_one_and_all_start_when_it_leaves():
    admission = Admission(MEMORY)
    running, larger, later = need("a"), need("b", memory=MEMORY // 4), [*map(need, range(100))]
    assert enter(admission, running, larger, *later) == [True] + [False] * 101
    assert admission.leave(running) == [larger]
    assert admission.leave(larger) == later


def test_a_job_that_is_woken_twice_waits_once():
    admission = Admission(MEMORY)
    running, waiting = need(0, memory=MEMORY // 4), need(1)
    assert enter(admission, running, waiting, waiting) == [True, False, False]
    assert admission.leave(running) == [waiting]
    assert admission.leave(waiting) == []


def test_jobs_on_their_last_chance_run_one_at_a_time():
    admission = Admission(MEMORY)
    first, second = (need(owner, owner, last_chance=True) for owner in "ab")
    assert enter(admission, first, second, need("new")) == [True, False, True]
    assert admission.leave(first) == [second]
