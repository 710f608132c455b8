"""Owners take turns, however much work one of them has waiting."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from tests.support.waiting import eventually
from worker.turns import Turns


@pytest.mark.parametrize("slots", [1, 2])
def test_an_owner_with_little_work_goes_ahead_of_one_with_much(slots, monkeypatch):
    turns, served, seconds = Turns(slots), [], {"a": 10, "b": 1, "c": 30}
    monkeypatch.setattr("worker.turns.monotonic", lambda: sum(map(seconds.get, served)))

    def work(owner):
        with turns.take(owner):
            served.append(owner)

    with ThreadPoolExecutor(12) as threads, ExitStack() as others:
        for _ in range(slots - 1):
            others.enter_context(turns.take("a"))
        with turns.take("a"):
            for number, owner in enumerate("aaaaaccbbb", 1):
                threads.submit(work, owner)
                eventually(lambda n=number: sum(map(len, turns._waiting.values())) == n)
            served.append("a")
        threads.shutdown()
    assert "".join(served) == "acbbbaaacaa"
