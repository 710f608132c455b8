"""The connections to a user's server: where they may go, and how they are secured and reused."""

import email.utils
import json
import socket
import ssl
import subprocess
import tempfile
import threading
import time
from math import inf

import pytest

from pso.schema.views import Endpoint
from tests.support.evaluator import Evaluator
from tests.support.jobs import assert_same_result, in_process
from worker.http import client
from worker.http.connector import _open_socket
from worker.http.response import Response


class TestWithTheDefaultPolicy:
    @pytest.fixture
    def environment(self, environment):
        return environment | {"PSO_CALLBACK_ALLOW": ""}

    @pytest.mark.parametrize("host", ["127.0.0.1", "localhost", "127.1", "2130706433"])
    def test_loopback_is_forbidden_however_it_is_spelled(self, api, evaluator, host):
        job = api.solve(evaluator.job(url=f"http://{host}:{evaluator.server_port}"))
        assert job["error"]["code"] == "callback_forbidden"
        assert "PSO_CALLBACK_ALLOW" in job["error"]["message"]
        assert evaluator.calls == []


@pytest.fixture
def resolving(monkeypatch):
    """Return a function that gives the name sim.test these loopback addresses."""
    look_up = socket.getaddrinfo

    def assign(*addresses):
        def resolve(host, *arguments, **options):
            hosts = addresses if host.rstrip(".") == "sim.test" else [host]
            return [found for each in hosts for found in look_up(each, *arguments, **options)]

        monkeypatch.setattr(socket, "getaddrinfo", resolve)

    return assign


@pytest.mark.parametrize("host", ["sim.test", "127.1"])
def test_a_host_is_called_at_its_allowed_address(api, evaluator, resolving, host):
    resolving("127.0.0.2", "127.0.0.1")
    job = api.solve(evaluator.job(url=f"http://{host}:{evaluator.server_port}"))
    assert job["status"] == "succeeded"


@pytest.mark.parametrize("host", ["127.0.0.1", "sim.test", "sim.test."])
def test_https_works_with_a_trusted_certificate_only(api, tmp_path, api_with, resolving, host):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1,DNS:sim.test"]
    subprocess.run([*command.split(), *names, "-keyout", key, "-out", certificate], check=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    evaluator = Evaluator()
    evaluator.socket = context.wrap_socket(evaluator.socket, server_side=True)
    resolving("127.0.0.1")
    with evaluator:
        secure = evaluator.job(url=f"https://{host}:{evaluator.server_port}", retry_seconds=0)
        assert "PSO_CALLBACK_CA_FILE" in api.solve(secure)["error"]["message"]
        trusting = api_with(PSO_CALLBACK_CA_FILE=str(certificate))
        assert_same_result(trusting.solve(secure), in_process(secure))


def test_a_refused_connection_is_named_without_the_url(api):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unused.getsockname()[1]}/?token=swordfish"
        problem = {"callback": {"url": url, "retry_seconds": 0}, "bounds": [[0, 1]]}
        message = api.solve({"problem": problem})["error"]["message"]
    assert message.endswith("no answer (Connection refused).")


def test_a_reused_connection_that_dies_unanswered_is_dialled_again(api, evaluator):
    def close_if_reused(handler, number):
        is_reused, handler.has_answered = hasattr(handler, "has_answered"), True
        return False if is_reused else None

    evaluator.intercept = close_if_reused
    job = api.solve(evaluator.job(batch_size=1, retry_seconds=0, on_failure="invalid"))
    assert len(evaluator.calls) > len(evaluator.answered) == 100
    assert (job["progress"]["invalid"], job["progress"]["retries"]) == (0, 0)


def test_a_point_that_crashes_its_evaluator_is_dialled_again_only_once(api, evaluator, monkeypatch):
    # On a slow machine a check would come late, which earns the point further attempts.
    monkeypatch.setattr("worker.drivers.callback.checks.PROMPT_CHECK_SECONDS", inf)
    evaluator.intercept = lambda h, _: False if h.call["ids"] == [50] else time.sleep(0.01)
    request = evaluator.job(batch_size=1, concurrency=8, retry_seconds=0, on_failure="invalid")
    assert api.solve(request)["progress"]["invalid"] == 1
    assert evaluator.sent_ids.count(50) <= 2


def test_large_replies_need_no_temporary_folder(api, evaluator, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    evaluator.intercept = lambda h, _: (
        200,
        json.dumps(list(map(evaluator.objective, h.call["points"]))) + " " * 300_000,
    )
    job = api.solve(evaluator.job(batch_size=1, concurrency=20))
    assert_same_result(job, in_process(job["request"]))
    assert sorted(evaluator.sent_ids) == list(range(100))


def test_the_url_and_the_headers_arrive_as_they_were_given(api, evaluator):
    path = "/a%2Fb/%7E?q=x%2By+z&sig=%3D"
    api.solve(evaluator.job(1, url=evaluator.url[:-1] + path, headers={"X-User": "Zoë Δ"}))
    (call,) = evaluator.calls
    sent = call["headers"]["X-User"].encode("latin-1")  # which is how the server has decoded it
    assert (call["path"], sent) == (path, "Zoë Δ".encode())


def test_a_proxy_in_the_workers_environment_is_not_used(api, evaluator, inbox, monkeypatch):
    monkeypatch.setenv("http_proxy", inbox.url)
    monkeypatch.setenv("no_proxy", "")
    assert (api.solve(evaluator.job())["status"], inbox.calls) == ("succeeded", [])


def test_an_interim_response_is_skipped(api, evaluator):
    def announce(handler, number):
        handler.wfile.write(b"HTTP/1.1 102 Processing\r\n\r\n")

    evaluator.intercept = announce
    assert api.solve(evaluator.job())["status"] == "succeeded"


def test_a_server_that_closes_after_each_reply_is_not_left_waiting_for_us(settings, evaluator):
    """gunicorn's default worker serves nobody else until the client has closed."""
    closed = threading.Event()

    def answer_and_linger(handler, number):
        handler.wfile.write(b"HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 1\r\n\r\n1")
        handler.rfile.read()
        closed.set()
        return False

    evaluator.intercept = answer_and_linger
    endpoint = Endpoint.of({"url": evaluator.url, "headers": {}})
    idle = client.HttpClient("", endpoint, settings.callback_allow, ca_file=None)
    assert client.start(idle.post(b"{}", 5, 99, lambda response: response.body)).result() == b"1"
    assert closed.wait(10)
    client.start(idle.aclose()).result()


@pytest.mark.skipif(not hasattr(socket, "TCP_KEEPIDLE"), reason="the option is Linux's")
def test_a_silent_connection_is_probed_within_a_minute(settings):
    destination = socket.AF_INET, socket.SOCK_STREAM, 0, "", ("127.0.0.1", 0)
    with _open_socket("sim", settings.callback_allow, destination) as sock:
        assert sock.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
        assert sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE) < 60


@pytest.mark.parametrize(
    "written",
    [lambda at: time.asctime(time.gmtime(at)), lambda at: email.utils.formatdate(at, usegmt=True)],
)
def test_a_date_in_retry_after_is_in_gmt_whatever_the_local_zone(monkeypatch, written):
    with monkeypatch.context() as local:
        local.setenv("TZ", "JST-9")
        time.tzset()
        seconds = Response(503, {"Retry-After": written(time.time() + 600)}, b"").retry_after
    time.tzset()
    assert seconds == pytest.approx(600, abs=30)
