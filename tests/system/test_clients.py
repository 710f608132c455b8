"""The client commands on other systems and networks, and clients that leave."""

import json
import os
import resource
import socket
import subprocess
import sys
from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest

from service.web.long_poll import MAX_WAITERS
from tests.support import production
from tests.support.jobs import EXTERNAL, TINY
from tests.support.stack import COMMAND, up
from tests.support.waiting import eventually

WITHOUT_UNIX = """
import os, signal, sys
sys.modules.update(dict.fromkeys(["fcntl", "grp", "pty", "pwd", "resource", "termios"]))
del os.killpg, os.sched_getaffinity, signal.SIGHUP, signal.SIGKILL
from service.cli.main import main
main()
"""


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    stray = {"CELERY_RESULT_BACKEND": "amqp://", "CELERY_BROKER_READ_URL": "memory://"}
    settings = {"PSO_API_KEYS": "owner:key", **stray}
    with up(tmp_path_factory.mktemp("data"), **settings) as running:
        running.http.headers = {"Authorization": "Bearer key"}
        yield running


def run(*command, **environment):
    inherited = {name: text for name, text in os.environ.items() if "proxy" not in name.lower()}
    environment = inherited | {"PSO_API_KEY": "key"} | environment
    options = {"input": json.dumps(TINY), "capture_output": True, "text": True, "timeout": 60}
    return subprocess.run(command, env=environment, **options)


def test_another_applications_celery_variables_are_ignored(service):
    assert service.solve(TINY)["status"] == "succeeded"


@pytest.mark.skipif(sys.platform != "linux", reason="it removes Linux's own functions")
def test_the_client_commands_need_nothing_that_only_unix_has(service):
    job = service.submit(EXTERNAL | {"stop": {"max_evaluations": 2}})
    hangs_once = "sh", "-c", 'test "$PSO_POINT_ID" = 0 && exec sleep 60; echo 1'
    for arguments in (
        ["submit", "-"],
        ["evaluate", "--timeout", "2", job["id"], "--", *hangs_once],
        ["wait", job["id"]],
        ["cancel", job["id"]],
    ):
        done = run(sys.executable, "-c", WITHOUT_UNIX, *arguments, PSO_URL=service.url)
        assert done.returncode == 0, done.stderr


@production.needs_nginx
def test_the_proxy_is_used_except_for_loopback_and_no_proxy(service, tmp_path):
    server = f"""server {{
        listen 127.0.0.1:PORT;
        if ($http_proxy_authorization != "Basic bWU6cEBzcw==") {{ return 407; }}
        if ($host != "pso.test") {{ return 418; }}
        location / {{ proxy_pass {service.url}; }}
    }}"""
    # Every name leads to loopback, where only the proxy can reach the service at port 1.
    resolving = (
        "import socket; look_up = socket.getaddrinfo;"
        "socket.getaddrinfo = lambda host, *rest: look_up('127.0.0.1', *rest);"
        "from service.cli.main import main; main()"
    )
    with production.nginx(tmp_path, server) as port:
        proxy = {"HTTP_PROXY": f"http://me:p%40ss@127.0.0.1:{port}"}
        command = sys.executable, "-c", resolving, "submit", "-", "--url"
        named = service.url.replace("127.0.0.1", "direct.test")
        assert run(*command, "http://pso.test:1", **proxy).returncode == 0
        assert run(*command, service.url, **proxy).returncode == 0
        assert run(*command, named, NO_PROXY=".test", **proxy).returncode == 0
        assert "418" in run(*command, named, **proxy).stderr


def test_a_redirect_is_named_and_not_followed(evaluator):
    evaluator.intercept = lambda h, _: (301, "", {"Location": f"https://127.0.0.1:1{h.path}"})
    done = run(COMMAND, "submit", "-", "--url", evaluator.url)
    assert "redirects to https://127.0.0.1:1. Pass that as --url." in done.stderr
    assert (done.returncode, len(evaluator.calls)) == (1, 1)


def test_the_places_of_clients_that_left_their_waits_are_freed(service):
    job, address = service.submit(EXTERNAL), urlsplit(service.url)
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 10_240), hard))

    def can_stream():
        with socket.create_connection((address.hostname, address.port)) as client:
            client.sendall(request(job["links"]["events"]))
            return client.recv(12).endswith(b"200")

    def request(path):
        return f"GET {path} HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer key\r\n\r\n".encode()

    with ExitStack() as clients:
        while can_stream():
            for _ in range(MAX_WAITERS // 4):
                client = socket.create_connection((address.hostname, address.port))
                clients.enter_context(client).sendall(request(f"{job['links']['self']}?wait=60"))
    eventually(lambda: all(can_stream() for _ in range(20)), seconds=20)
