from pso.schema.views import Endpoint
from worker.admission import MAX_JOBS, Admission, QuotaKey, ResourceRequest
from worker.jobs.model import AdvanceTask

MEMORY = 1 << 20


def resources(name, owner="a", url="http://x/", memory=0, last_chance=False):
    key = QuotaKey.of(owner, Endpoint.of({"url": url, "headers": {}}))
    return ResourceRequest(AdvanceTask(str(name), 0, "callback"), key, memory, last_chance)


def enter(admission, *requests):
    return list(map(admission.enter, requests))


def admitted(admission, **options):
    return sum(admission.enter(resources(i, **options)) for i in range(MAX_JOBS))


def test_no_path_server_or_owner_can_fill_a_worker():
    admission = Admission(MEMORY)
    urls = "http://x/1", "http://***@X/1?a=b", "http://x/2", "http://x/3", "http://y", "http://z"
    assert [admitted(admission, url=url) for url in urls] == [256, 0, 128, 0, 128, 0]
    assert admitted(admission, owner="b") == 256


def test_jobs_too_large_for_the_quota_run_one_at_a_time_and_block_no_other():
    admission = Admission(MEMORY)
    first, second = (resources(owner, owner, memory=2 * MEMORY) for owner in "ab")
    assert enter(admission, first, second, resources("small")) == [True, False, True]
    assert admission.leave(first) == [second]
    assert admission.leave(second) == []


def test_small_jobs_do_not_starve_a_larger_one_and_all_start_when_it_leaves():
    admission = Admission(MEMORY)
    running, larger, later = (
        resources("a"),
        resources("b", memory=MEMORY // 4),
        [*map(resources, range(100))],
    )
    assert enter(admission, running, larger, *later) == [True] + [False] * 101
    assert admission.leave(running) == [larger]
    assert admission.leave(larger) == later


def test_a_job_whose_task_arrives_twice_waits_once():
    admission = Admission(MEMORY)
    running, waiting = resources(0, memory=MEMORY // 4), resources(1)
    assert enter(admission, running, waiting, waiting) == [True, False, False]
    assert admission.leave(running) == [waiting]
    assert admission.leave(waiting) == []


def test_jobs_on_their_last_chance_run_one_at_a_time():
    admission = Admission(MEMORY)
    first, second = (resources(owner, owner, last_chance=True) for owner in "ab")
    assert enter(admission, first, second, resources("new")) == [True, False, True]
    assert admission.leave(first) == [second]
