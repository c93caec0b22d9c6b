"""Asks the DNS servers that the settings name, and neither the system nor its hosts file."""

import asyncio
from collections.abc import Sequence

import dns.asyncbackend
import dns.asyncresolver
import dns.exception
import dns.nameserver
import dns.rdata
import dns.resolver

from proxy.common.values import Address

SECONDS_FOR_ONE_SERVER = 2.0
SECONDS_FOR_ALL = 10.0
# Some servers never answer for IPv6. This long, one kind of address waits for the other.
SECONDS_FOR_OTHER_KIND = 0.25
# Each takes two descriptors.
MAX_AT_ONCE = 256


class DnsServers:
    """A `Resolve`."""

    def __init__(self, servers: Sequence[Address]) -> None:
        """It blocks, to import what the library would otherwise import within a lookup."""
        dns.rdata.load_all_types(disable_dynamic_load=False)  # type: ignore[no-untyped-call]
        self._backend = dns.asyncbackend.get_backend("asyncio")
        self._resolver = dns.asyncresolver.Resolver(configure=False)
        self._resolver.timeout, self._resolver.lifetime = SECONDS_FOR_ONE_SERVER, SECONDS_FOR_ALL
        self._servers = list(servers)
        self._put_first(servers[0])
        self._turns = asyncio.Semaphore(MAX_AT_ONCE)

    async def __call__(self, host: str) -> list[str]:
        # It is not for a server to say where these are (RFC 6761 6.3).
        if f".{host}".removesuffix(".").endswith(".localhost"):
            return ["127.0.0.1", "::1"]
        async with self._turns:
            queries = [asyncio.create_task(self._ask(host, kind)) for kind in ("A", "AAAA")]
            try:
                done, _ = await asyncio.wait(queries, return_when=asyncio.FIRST_COMPLETED)
                has_some = any(isinstance(query.result(), list) for query in done)
                await asyncio.wait(queries, timeout=SECONDS_FOR_OTHER_KIND if has_some else None)
                answers = [query.result() for query in queries if query.done()]
            finally:
                for query in queries:
                    query.cancel()
        if found := [address for each in answers if isinstance(each, list) for address in each]:
            return found
        raise OSError(answers[0])

    async def _ask(self, host: str, kind: str) -> list[str] | str:
        """Some addresses, or else why there are none."""
        try:
            answer = await self._resolver.resolve(host, kind, search=False, backend=self._backend)
        except dns.resolver.NXDOMAIN:
            return "there is no such name"
        except dns.resolver.NoAnswer:
            return "it has no address"
        except dns.resolver.LifetimeTimeout:
            return "no server in the resolver setting answered"
        except dns.resolver.NoNameservers:
            return "the servers in the resolver setting refused, failed or could not be reached"
        except dns.exception.DNSException:
            return "it is not a name that DNS can hold"
        self._put_first((answer.nameserver, answer.port))
        return [record.address for record in answer]

    def _put_first(self, answering: tuple[object, object]) -> None:
        """So that a server that is down delays one lookup, not all."""
        self._servers.sort(key=lambda server: server != answering)
        self._resolver.nameservers = [dns.nameserver.Do53Nameserver(*at) for at in self._servers]
