"""Which addresses the service may call on a user's behalf."""

import re
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network

# `pso-service up` allows these while only its own machine can reach it. Link-local addresses are
# left out on purpose, because that is where clouds serve their credentials.
LOCAL_USE = "public,127.0.0.0/8,::1,10.0.0.0/8,172.16.0.0/12,192.168.0.0/16,fc00::/7"

# IPv6 hosts live in this block. Outside it are multicast, NAT64 and the forms that embed IPv4.
_GLOBAL_UNICAST = IPv6Network("2000::/3")
_HOST_NAME = re.compile(r"([a-z0-9_-]+\.)*[a-z_][a-z0-9_-]*")


@dataclass(frozen=True)
class AddressPolicy:
    public: bool = True
    names: frozenset[str] = frozenset()
    networks: tuple[IPv4Network | IPv6Network, ...] = ()

    @classmethod
    def parse(cls, text: str) -> "AddressPolicy":
        """Read host names, CIDRs and the word `public`, separated by commas."""
        entries = {_normalize(entry) for entry in text.split(",")} - {""}
        names = frozenset(filter(_HOST_NAME.fullmatch, entries))
        networks = tuple(map(_network, sorted(entries - names)))
        return cls("public" in names, names - {"public"}, networks)

    def allows(self, host: str, resolved: str) -> bool:
        """Return whether `host` may be called at this address, to which it resolved."""
        address = ip_address(resolved)
        if isinstance(address, IPv6Address):
            address = address.ipv4_mapped or address
        return (
            _normalize(host) in self.names
            or any(address in network for network in self.networks)
            or (self.public and _is_public(address))
        )


def _normalize(name: str) -> str:
    return name.strip().lower().removesuffix(".")


def _network(entry: str) -> IPv4Network | IPv6Network:
    try:
        return ip_network(entry, strict=False)
    except ValueError:
        raise ValueError(f"Expected a host name, a CIDR or 'public'; got {entry!r}.") from None


def _is_public(address: IPv4Address | IPv6Address) -> bool:
    if isinstance(address, IPv4Address):
        return address.is_global and not address.is_multicast
    return address.is_global and address in _GLOBAL_UNICAST and not address.sixtofour
