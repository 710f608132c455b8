"""Fuzzes every operation with schemathesis. No worker runs, so no generated URL is called."""

from contextlib import suppress

import pytest
import schemathesis
from hypothesis import HealthCheck, given
from hypothesis import settings as hypothesis
from hypothesis import strategies as st
from hypothesis.errors import Unsatisfiable
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

from service.app import create_app
from tests.support.jobs import EXTERNAL, FRONT, TINY
from tests.support.studies import solve, submit

CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_headers_conformance,
    checks.response_schema_conformance,
]


@pytest.mark.parametrize("mode", schemathesis.GenerationMode, ids=lambda mode: mode.value)
def test_no_request_gets_a_5xx_or_an_undocumented_answer(api, settings, evaluator, mode):
    # An app that is closing answers every long poll and ends every stream at once.
    app = create_app(settings, lambda task: None, closing=lambda: True)
    schema = schemathesis.openapi.from_wsgi("/openapi.json", app)
    reusable = {}
    for operation in (found.ok() for found in schema.get_all_operations()):
        # A GET changes nothing, so its jobs can be reused for the next operation.
        create = create_studies if "/studies" in operation.path else create_jobs
        targets = reusable[create] = reusable.get(create) or create(api, evaluator)
        if operation.method.upper() != "GET":
            del reusable[create]
        api.tasks.clear()
        fuzz(operation, mode, [each["id"] for each in targets])


def create_jobs(api, evaluator):
    ended = [api.solve(request) for request in (TINY, FRONT, evaluator.job(20))]
    waiting = api.submit(EXTERNAL)
    api.work()
    return [*ended, waiting, api.cancel(api.submit()), api.submit()]


def create_studies(api, evaluator):
    return [solve(api), api.cancel(submit(api)), submit(api)]


def fuzz(operation, mode, ids):
    usual = 40 if operation.body else 6 if "plot" in operation.path else 20
    examples = {"POST /v1/jobs": 150}.get(operation.label, usual)

    @hypothesis(max_examples=examples, suppress_health_check=list(HealthCheck))
    @given(operation.as_strategy(generation_mode=mode), st.sampled_from([*ids, None]))
    def check(case, job_id):
        if job_id and case.path_parameters:
            case.path_parameters = dict.fromkeys(case.path_parameters, job_id)
        case.call_and_validate(checks=CHECKS)

    with suppress(Unsatisfiable):  # an operation that takes no input has no invalid input
        check()
