"""The production recipe of the manual, which the tests run as it is printed there."""

import shlex
import shutil
import subprocess
from contextlib import contextmanager

import pytest

from benchmarks.live.stack import free_port
from tests.support.manual import blocks
from tests.support.stack import Process, await_port

NGINX = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")
needs_nginx = pytest.mark.skipif(not NGINX, reason="no nginx: install Debian's or conda-forge's")

_NGINX_FILE = """
daemon off; master_process off; pid nginx.pid; error_log stderr;
events {{}}
http {{
    access_log off;
    client_body_temp_path a; proxy_temp_path b;
    fastcgi_temp_path c; uwsgi_temp_path d; scgi_temp_path e;
    {server}
}}
"""


def block(language):
    return blocks("docs/guides/production.md", language)[0]


def user_rules():
    """Return the arguments of the recipe's ACL SETUSER."""
    return block("text").split()[2:]


def settings():
    return dict(word.split("=", 1) for word in shlex.split(block("ini"), comments=True))


@contextmanager
def nginx(folder, server):
    """Run nginx with this `server` block, in which PORT stands for a free port. Yield the port."""
    port = free_port()
    (folder / "nginx.conf").write_text(_NGINX_FILE.format(server=server.replace("PORT", str(port))))
    with Process(NGINX, "-p", folder, "-c", "nginx.conf", "-e", "stderr"):
        await_port(port)
        yield port


def recipe_server(folder, service_url):
    """Return the recipe's `server` block for a service, and write its certificate to `folder`."""
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    files = "-addext subjectAltName=IP:127.0.0.1 -keyout pso.key -out pso.pem"
    subprocess.run(f"{command} {files}".split(), cwd=folder, check=True, capture_output=True)
    server = block("nginx").replace("listen 443", "listen 127.0.0.1:PORT")
    return server.replace("/etc/ssl/", "").replace("http://127.0.0.1:8000", service_url)
