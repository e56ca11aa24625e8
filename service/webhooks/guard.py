"""Keeps webhooks away from addresses that only the server can reach."""

import asyncio
import socket
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

import httpcore

from service.settings.webhooks import Network

Address = IPv4Address | IPv6Address
Resolver = Callable[[str], list[str]]

_NAT64 = ip_network("64:ff9b::/96")
_GLOBAL_UNICAST = ip_network("2000::/3")
# Older releases of Python count the first as public; the second is the host agent of every Azure machine.
_NOT_PUBLIC = (ip_network("192.0.0.0/24"), ip_network("168.63.129.16/32"))
_SECONDS_PER_ADDRESS = 3


class ForbiddenAddress(Exception):
    def __init__(self, address: Address) -> None:
        super().__init__(
            f"{address} is not a public address; add its network to DRIFTWIRE_WEBHOOK_ALLOWED_NETWORKS to allow it"
        )


@dataclass(frozen=True)
class AddressPolicy:
    allow_loopback: bool
    networks: tuple[Network, ...] = ()

    def allows(self, address: Address) -> bool:
        if isinstance(address, IPv6Address) and address.ipv4_mapped:
            address = address.ipv4_mapped
        if any(address in network for network in self.networks):
            return True
        return self.allow_loopback if address.is_loopback else _is_public(address)

    def check_host(self, host: str) -> None:
        """Refuse early what needs no look-up. Names are judged when they are connected to."""
        try:
            address = ip_address("127.0.0.1" if host == "localhost" else host)
        except ValueError:
            return
        if not self.allows(address):
            raise ForbiddenAddress(address)


def _is_public(address: Address) -> bool:
    if isinstance(address, IPv4Address):
        return address.is_global and not address.is_multicast and not any(address in net for net in _NOT_PUBLIC)
    # Gateways forward these two to the IPv4 address inside.
    if address in _NAT64:
        return _is_public(IPv4Address(address.packed[-4:]))
    if address.sixtofour:
        return _is_public(address.sixtofour)
    return address in _GLOBAL_UNICAST and address.is_global


def system_resolver(host: str) -> list[str]:
    return list(dict.fromkeys(str(found[4][0]) for found in socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)))


class GuardedNetwork(httpcore.AsyncNetworkBackend):
    """Looks a name up once and connects to the very address that it checked, so a second answer cannot differ."""

    def __init__(self, policy: AddressPolicy, resolver: Resolver) -> None:
        self._policy = policy
        self._resolver = resolver
        self._network = httpcore.AnyIOBackend()
        # Look-ups block a thread. In a shared pool, one receiver's dead name server would hold up all the others.
        self._lookups = ThreadPoolExecutor(1, "webhook-lookup")

    async def connect_tcp(
        self,
        host: str,
        port: int,
        timeout: float | None = None,  # noqa: ASYNC109 (httpcore's signature)
        local_address: str | None = None,
        socket_options: Iterable[httpcore.SOCKET_OPTION] | None = None,
    ) -> httpcore.AsyncNetworkStream:
        addresses = await self._addresses(host)
        allowed = [str(address) for address in addresses if self._policy.allows(address)]
        if not allowed:
            raise ForbiddenAddress(addresses[0])
        for address in allowed[:-1]:
            with suppress(httpcore.ConnectError, httpcore.ConnectTimeout):
                return await self._network.connect_tcp(address, port, _SECONDS_PER_ADDRESS)
        return await self._network.connect_tcp(allowed[-1], port, timeout)

    async def _addresses(self, host: str) -> list[Address]:
        with suppress(ValueError):
            return [ip_address(host)]
        try:
            found = await asyncio.get_running_loop().run_in_executor(self._lookups, self._resolver, host)
        except (OSError, UnicodeError) as error:
            raise httpcore.ConnectError(f"the host name was not found ({error})") from None
        return [ip_address(address) for address in found]

    def close(self) -> None:
        self._lookups.shutdown(wait=False, cancel_futures=True)
