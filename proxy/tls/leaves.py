"""Certificates for intercepted hosts, made on a thread and kept for those used last."""

import asyncio
import os
import ssl
import tempfile
from collections import OrderedDict
from collections.abc import Callable
from datetime import timedelta
from ipaddress import ip_address
from typing import IO, NamedTuple

from cryptography import x509
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from proxy.tls.authority import Authority, as_pem, key_as_pem, new_key, start_certificate

MAX_LEAVES = 1024
LEAF_LIFETIME = timedelta(days=30)
RENEW_AFTER = timedelta(days=1)
_MAX_COMMON_NAME = 64


class _Leaf(NamedTuple):
    context: asyncio.Future[ssl.SSLContext]
    made: float


class Leaves:
    def __init__(self, authority: Authority, clock: Callable[[], float]) -> None:
        self.authority = authority
        self._clock = clock
        self._leaves: OrderedDict[str, _Leaf] = OrderedDict()

    async def context_for(self, host: str) -> ssl.SSLContext:
        host, now = host.removesuffix("."), self._clock()
        leaf = self._leaves.pop(host, None)
        if leaf is None or not 0 <= now - leaf.made < RENEW_AFTER.total_seconds():
            loop = asyncio.get_running_loop()
            leaf = _Leaf(loop.run_in_executor(None, _context, self.authority, host), now)
        self._leaves[host] = leaf
        if len(self._leaves) > MAX_LEAVES:
            self._leaves.popitem(last=False)
        try:
            return await asyncio.shield(leaf.context)
        except OSError:
            self._leaves.pop(host, None)
            raise


def _context(authority: Authority, host: str) -> ssl.SSLContext:
    key = new_key()
    names = [x509.NameAttribute(NameOID.ORGANIZATION_NAME, "gammaproxy")]
    if len(host) <= _MAX_COMMON_NAME:
        names.append(x509.NameAttribute(NameOID.COMMON_NAME, host))
    leaf = authority.sign(
        start_certificate(x509.Name(names), key, LEAF_LIFETIME, "digital_signature")
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .add_extension(x509.SubjectAlternativeName(_names_of(host)), critical=False)
        .add_extension(_key_identifier(authority), critical=False)
    )
    intermediates = [each for each in authority.chain if each.issuer != each.subject]
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.set_alpn_protocols(["http/1.1"])
    context.options |= ssl.OP_NO_RENEGOTIATION
    with _nameless_file() as file:
        file.write(key_as_pem(key) + "".join(map(as_pem, [leaf, *intermediates])).encode())
        file.seek(0)
        context.load_cert_chain(f"/dev/fd/{file.fileno()}", password="")
    return context


def _nameless_file() -> IO[bytes]:
    """The ssl module reads keys only from files."""
    if hasattr(os, "memfd_create"):
        return os.fdopen(os.memfd_create("leaf"), "w+b", buffering=0)
    return tempfile.TemporaryFile(buffering=0)


def _names_of(host: str) -> list[x509.GeneralName]:
    try:
        address = ip_address(host)
    except ValueError:
        return [x509.DNSName(host)]
    # Through any proxy, npm checks the certificate of an address against that name.
    return [x509.IPAddress(address), *[x509.DNSName("localhost")] * address.is_loopback]


def _key_identifier(authority: Authority) -> x509.AuthorityKeyIdentifier:
    """It must repeat the CA's own, which need not have been made in the usual way."""
    for extension in authority.chain[0].extensions:
        if isinstance(extension.value, x509.SubjectKeyIdentifier):
            return x509.AuthorityKeyIdentifier.from_issuer_subject_key_identifier(extension.value)
    return x509.AuthorityKeyIdentifier.from_issuer_public_key(authority.key.public_key())
