"""Whatever an evaluator sends is parsed exactly, or rejected with a reason."""

import json
from math import isfinite

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pso.problem.outputs import OutputSpec
from pso.schema.views import Endpoint
from tests.support.strategies import JSON
from worker.drivers.callback.replies import ReplyReader
from worker.http.errors import UnavailableError
from worker.http.response import Response
from worker.jobs.model import JobError
from worker.jobs.redaction import secrets_of

ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
SHAPES = st.integers(1, 3)


def read(body, count=1, objectives=1, status=200, secrets=()):
    response = Response(status, {"Content-Length": str(len(body))}, body)
    reader = ReplyReader(OutputSpec.of(["minimize"] * objectives), 1 << 20, secrets)
    return reader.read(count, response).observations


@given(st.lists(st.floats() | st.none(), min_size=1), st.booleans(), st.booleans(), ENCODINGS)
def test_numbers_keep_every_bit_however_they_are_written(values, bare_array, quoted, encoding):
    written = [repr(value) if quoted and value is not None else value for value in values]
    body = json.dumps(written if bare_array else {"values": written}).encode(encoding)
    for got, sent in zip(read(body, len(values)), values, strict=True):
        valid = sent is not None and isfinite(sent)
        assert got.hex() == sent.hex() if valid else not isfinite(got)


@given(st.binary() | (JSON | st.lists(JSON)).map(lambda x: json.dumps(x).encode()), SHAPES, SHAPES)
def test_any_body_gives_a_value_per_point_or_a_short_error(body, count, objectives):
    try:
        outcome = np.array(read(body, count, objectives), float).reshape(count, -1).shape
    except JobError as error:
        outcome = error.document["code"], len(json.dumps(error.document)) < 5000
    assert outcome in [(count, objectives), ("callback_bad_reply", True)]


@given(st.integers(201, 599))
def test_a_status_says_whether_to_try_again(status):
    again = status in (408, 425, 429) or status >= 500
    with pytest.raises(UnavailableError if again else JobError):
        read(b"[1]", status=status)


@given(
    token=st.text("abcXYZ019+/_-", min_size=12, max_size=60),
    offset=st.integers(0, 250),
    status=st.sampled_from([200, 401, 503]),
    echo=st.sampled_from([str, json.dumps]),
)
def test_no_part_of_an_echoed_secret_is_quoted(token, offset, status, echo):
    secrets = secrets_of(
        Endpoint.of({"url": "http://a", "headers": {"Authorization": f"Bearer {token}"}})
    )
    with pytest.raises((UnavailableError, JobError)) as raised:
        read(f"{'.' * offset}{echo(token)}".encode(), status=status, secrets=secrets)
    assert token[:5] not in str(raised.value)
