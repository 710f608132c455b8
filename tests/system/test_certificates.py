"""A CA made by plain `openssl req -x509` works on every Python, although 3.13 is stricter."""

import ssl
import subprocess

import pytest

from benchmarks.live.stack import free_port
from tests.support.evaluator import Evaluator
from tests.support.stack import REDIS_SERVER, Process, await_port, up

# An earlier Python gets the defaults of 3.13 from this, in every process of the service.
STRICT_DEFAULTS = """
import ssl

def create_default_context(*arguments, create=ssl.create_default_context, **options):
    context = create(*arguments, **options)
    context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
    return context

ssl.create_default_context = create_default_context
"""


@pytest.fixture
def folder(tmp_path):
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    (tmp_path / "ext").write_text("subjectAltName=IP:127.0.0.1\n")
    for arguments in (
        f"req -x509 {key} -subj /CN=ca -keyout ca.key -out ca.pem",
        f"req {key} -subj /CN=server -keyout s.key -out s.csr",
        "x509 -req -in s.csr -CA ca.pem -CAkey ca.key -set_serial 1 -extfile ext -out s.pem",
    ):
        subprocess.run(
            ["openssl", *arguments.split()], cwd=tmp_path, check=True, capture_output=True
        )
    (tmp_path / "sitecustomize.py").write_text(STRICT_DEFAULTS)
    return tmp_path


@pytest.mark.parametrize("option", ["", "&ssl_exclude_verify_flags=VERIFY_X509_STRICT"])
def test_a_private_ca_works_for_the_store_and_for_a_callback(folder, option):
    context, evaluator, port = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), Evaluator(), free_port()
    context.load_cert_chain(folder / "s.pem", folder / "s.key")
    evaluator.socket = context.wrap_socket(evaluator.socket, server_side=True)
    files = "--tls-cert-file s.pem --tls-key-file s.key --tls-auth-clients no"
    options = f"--bind 127.0.0.1 --port 0 --tls-port {port} {files}".split()
    settings = {
        "PSO_REDIS_URL": f"rediss://127.0.0.1:{port}?ssl_ca_certs={folder}/ca.pem{option}",
        "PSO_CALLBACK_CA_FILE": f"{folder}/ca.pem",
        "PYTHONPATH": str(folder),
    }
    with evaluator, Process(REDIS_SERVER, *options, cwd=folder):
        await_port(port)
        with up(folder, **settings) as service:
            url = f"https://127.0.0.1:{evaluator.server_port}"
            assert service.solve(evaluator.job(url=url, retry_seconds=0))["status"] == "succeeded"
            misnamed = evaluator.job(url=url.replace("127.0.0.1", "localhost"), retry_seconds=0)
            message = service.solve(misnamed)["error"]["message"]
    assert "certificate verify failed" in message
    assert "PSO_CALLBACK_CA_FILE" not in message
