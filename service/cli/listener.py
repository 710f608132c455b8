"""The API's socket. Opened here rather than by gunicorn, so that a failure is one clear line."""

import errno
import socket
from ipaddress import ip_address

from click import ClickException

from worker.jobs.settings import Settings

_BACKLOG = 2048


def listen(host: str, port: int, settings: Settings) -> socket.socket:
    try:
        # IPv4 first: for `localhost`, that is the address that every client tries.
        family, *_, address = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
        if not (
            ip_address(address[0]).is_loopback or settings.api_keys or settings.allow_anonymous
        ):
            raise ClickException(
                f"Listening on {host} would let anyone on the network run jobs. "
                "Set PSO_API_KEYS, or PSO_ALLOW_ANONYMOUS=true."
            )
        sock = socket.create_server(address, family=family, backlog=_BACKLOG)
        # gunicorn sets this too late for a client that connects while it starts, and whose every
        # answer would then stall for 40 ms.
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return sock
    except (OSError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise ClickException(f"Port {port} is in use. Choose another with --port.") from None
        raise ClickException(f"Cannot listen on {host}, port {port}: {error}") from None


def is_loopback(sock: socket.socket) -> bool:
    return ip_address(sock.getsockname()[0]).is_loopback


def url(sock: socket.socket) -> str:
    """Where this machine reaches the socket."""
    host, port = sock.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
