"""Opens connections to a user's server, but only to the addresses that the policy allows."""

import socket
from functools import partial

from aiohttp import AddrInfoType, TCPConnector, ThreadedResolver
from aiohttp.abc import ResolveResult

from pso.client.tls import tls_context
from worker.http.address_policy import AddressPolicy
from worker.jobs.model import JobError

_IDLE_SECONDS = 1.0  # a server with one thread serves nobody else while a connection is open
# Probes keep a NAT from forgetting a call that is silent for minutes, and reveal a dead peer.
# The first option has another name on macOS.
_KEEPALIVE = {"TCP_KEEPIDLE": 30, "TCP_KEEPALIVE": 30, "TCP_KEEPINTVL": 15, "TCP_KEEPCNT": 8}


def guarded_connector(
    host: str, policy: AddressPolicy, ca_file: str | None, *, reusing: bool
) -> TCPConnector:
    """Its connections raise JobError if the host has no address that is allowed."""
    return TCPConnector(
        limit=0,  # the callers have quotas of their own
        force_close=not reusing,
        keepalive_timeout=_IDLE_SECONDS if reusing else None,
        resolver=_AllowedAddresses(policy),
        socket_factory=partial(_open_socket, host, policy),
        ssl=tls_context(ca_file),
    )


class _AllowedAddresses(ThreadedResolver):
    """Leaves out the forbidden addresses of a host, so that its other ones can still be called."""

    def __init__(self, policy: AddressPolicy) -> None:
        super().__init__()
        self._policy = policy

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        found = await super().resolve(host, port, family)
        if allowed := [each for each in found if self._policy.allows(host, each["host"])]:
            return allowed
        raise _forbidden(host)


def _open_socket(host: str, policy: AddressPolicy, destination: AddrInfoType) -> socket.socket:
    """Check the very address that is connected to. A literal one never reaches the resolver."""
    family, kind, protocol, _, address = destination
    if not policy.allows(host, str(address[0])):
        raise _forbidden(host)
    sock = socket.socket(family, kind, protocol)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in _KEEPALIVE.items():
        if hasattr(socket, name):
            sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
    return sock


def _forbidden(host: str) -> JobError:
    return JobError(
        "callback_forbidden",
        f"The service may not call {host}. Its operator can add that host, or its network, to "
        "PSO_CALLBACK_ALLOW.",
    )
