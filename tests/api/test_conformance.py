"""Fuzzes every operation with schemathesis. No worker runs, so no generated URL is called."""

from collections import defaultdict
from contextlib import contextmanager

import pytest
import schemathesis
from flask import request, request_finished
from hypothesis import HealthCheck, given
from hypothesis import settings as hypothesis
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

from service.app import create_app
from tests.support.fits import FIT, OBSERVED
from tests.support.jobs import EXTERNAL, FRONT, TINY
from tests.support.studies import solve, submit

CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_headers_conformance,
    checks.response_schema_conformance,
]


@pytest.mark.timeout(600)
@pytest.mark.parametrize("mode", GenerationMode, ids=lambda mode: mode.value)
def test_no_request_gets_a_5xx_or_an_undocumented_answer(api, settings, evaluator, mode):
    # An app that is closing answers every long poll and ends every stream at once.
    app = create_app(settings, lambda task: None, closing=lambda: True)
    schema = schemathesis.openapi.from_wsgi("/openapi.json", app)
    reusable, fuzzed, succeeded = {}, set(), set()
    for operation in (found.ok() for found in schema.get_all_operations()):
        # A GET changes nothing, so its jobs can be reused for the next operation.
        create = create_studies if "/studies" in operation.path else create_jobs
        targets = reusable[create] = reusable.get(create) or create(api, evaluator)
        if operation.method.upper() != "GET":
            del reusable[create]
        api.tasks.clear()
        ids = [each["id"] for each in targets]
        with answers(app) as statuses:
            fuzz(operation, mode, ids)
            fuzzed.update(statuses)
            if not any(status < 300 for seen in statuses.values() for status in seen):
                send_example(operation, ids)
        succeeded.update(name for name, seen in statuses.items() if min(seen) < 300)
    paths = api.spec["paths"].values()
    assert fuzzed == succeeded == {each["operationId"] for path in paths for each in path.values()}


@contextmanager
def answers(app):
    """Collect the statuses that the app sends, by the `operationId` of the view that sent them."""
    statuses = defaultdict(set)

    def note(_, response):
        if request.endpoint:  # a generated id may lead to no route
            statuses[request.endpoint.partition(".")[2]].add(response.status_code)

    with request_finished.connected_to(note, app):
        yield statuses


def create_jobs(api, evaluator):
    ended = [api.solve(each) for each in (TINY, FRONT, evaluator.job(20))]
    waiting = api.submit(EXTERNAL)
    api.work()
    fitted = api.submit(EXTERNAL | {"problem": EXTERNAL["problem"] | {"fit": FIT}})
    ended.append(api.serve(fitted, lambda point: [sum(point)] * len(OBSERVED)))
    return [*ended, waiting, api.cancel(api.submit()), api.submit()]


def create_studies(api, evaluator):
    return [solve(api), api.cancel(submit(api)), submit(api)]


def fuzz(operation, mode, ids):
    usual = 40 if operation.body else 6 if "plot" in operation.path else 20
    examples = {"POST /v1/jobs": 150}.get(operation.label, usual)
    # Any text is a valid id, so schemathesis finds nothing invalid without a query or a body.
    needs_stray_query = mode.is_negative and not (operation.query or operation.body)
    cases = operation.as_strategy(GenerationMode.POSITIVE if needs_stray_query else mode)

    @hypothesis(max_examples=examples, suppress_health_check=[HealthCheck.too_slow])
    @given(cases, st.sampled_from([*ids, None]))
    def check(case, job_id):
        if job_id and case.path_parameters:
            case.path_parameters = path_to(operation, job_id)
        if needs_stray_query:
            case.query = {"undeclared": "1"}
        case.call_and_validate(checks=CHECKS)

    check()


def path_to(operation, job_id):
    names = (parameter.name for parameter in operation.path_parameters)
    return {name: 1 if name == "sequence" else job_id for name in names}


def send_example(operation, ids):
    """Send the document's first example for each id. Generated requests may all be refused."""
    inputs = {}
    if body := operation.definition.raw.get("requestBody"):
        first, *_ = body["content"]["application/json"]["examples"].values()
        inputs = {"body": first["value"], "media_type": "application/json"}
    for job_id in ids:
        path = path_to(operation, job_id)
        operation.Case(path_parameters=path, **inputs).call_and_validate(checks=CHECKS)
