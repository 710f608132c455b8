"""Reads all that the API shows of a job, to compare it with what an earlier release showed."""

import json

from tests.support import snapshot

STAND_IN = "http://evaluator.invalid/"  # replaces the evaluator's URL, whose port varies


def write_fixture(path, shown, redis, evaluator):
    text = json.dumps(shown | {"store": snapshot.dump(redis)}, indent=1)
    path.write_text(text.replace(evaluator.url, STAND_IN) + "\n")


def load_fixture(path, redis, evaluator):
    """Load a store, and return how the release that wrote it showed each job and study."""
    fixture = json.loads(path.read_text("utf-8").replace(STAND_IN, evaluator.url))
    snapshot.load(redis, fixture["store"])
    return fixture


def answers(api, job):
    parts = {part: api.rows(job, part) for part in ("trace", "evaluations")}
    return parts | {name: api.get(job["links"][name]).json for name in ("self", "result")}


def assert_unchanged(now, then):
    """Assert that a document is unchanged, apart from fields that it has gained."""
    if isinstance(then, dict):
        for name in then:
            assert_unchanged(now[name], then[name])
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_unchanged(*pair)
    else:
        assert now == then
