"""The API's socket. It is opened here, not by gunicorn, so that a failure prints one clear line."""

import errno
import socket
from ipaddress import ip_address

from click import ClickException

from worker.settings import Settings

_BACKLOG = 2048


def listen(host: str, port: int, settings: Settings, *, is_confined: bool = False) -> socket.socket:
    """`is_confined` says that only this machine can reach the socket, whatever its address."""
    try:
        # Prefer IPv4, because every client tries that address for `localhost`.
        family, *_, address = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
        may_be_public = settings.api_keys or settings.allow_anonymous or is_confined
        if not (may_be_public or ip_address(address[0]).is_loopback):
            raise ClickException(
                f"Listening on {host} would let anyone on the network run jobs. "
                "Set PSO_API_KEYS, or PSO_ALLOW_ANONYMOUS=true."
            )
        sock = socket.create_server(address, family=family, backlog=_BACKLOG)
        # gunicorn sets this too late for a client that connects during start-up. Nagle's algorithm
        # would then delay every response to that client by 40 ms.
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return sock
    except (OSError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise ClickException(f"Port {port} is in use. Choose another with --port.") from None
        raise ClickException(f"Cannot listen on {host}, port {port}: {error}") from None


def is_loopback(sock: socket.socket) -> bool:
    return ip_address(sock.getsockname()[0]).is_loopback


def url(sock: socket.socket) -> str:
    """Return the URL at which a client on this machine reaches the socket."""
    host, port = sock.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
