"""Tells requests apart by their credentials, without keeping those."""

import hashlib
import hmac
import logging
import os
import re
import secrets
from collections import OrderedDict
from contextlib import suppress
from pathlib import Path

from proxy.ecosystems.protocols.base import ANYONE, Caller
from proxy.message.request import Request
from proxy.store.disk.folder import create_private
from proxy.store.files import Workers

MAX_PASSWORDS = 1024
_FORMAT = b"gammaproxy secret 1\n"
_SECRET_SIZE = 32
_MARK_SIZE = 16
# Any other field may be what an origin lets a request in by.
_IMPERSONAL = re.compile(
    rb"accept(?:-charset|-encoding|-language)?|cache-control|(?:proxy-)?connection|expect|host"
    rb"|content-(?:encoding|length|type)|if-[a-z-]+|keep-alive|pragma|range|te|transfer-encoding"
    rb"|user-agent|via|baggage|traceparent|tracestate|x-amzn-trace-id|x-request-id|priority"
    rb"|sec-fetch-[a-z]+|docker-distribution-api-version|git-protocol|proxy-authorization"
    rb"|x-hf-download-counter"
)

logger = logging.getLogger(__name__)


class Callers:
    """Without its file, nobody's credentials are recognised after a restart."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._secret = path, b""
        self._worker = Workers(1, "callers")
        self._stretched: OrderedDict[bytes, bytes] = OrderedDict()

    async def open(self) -> None:
        """Call it before all else. Only the first time takes long."""
        if not self._secret:
            await self._worker.run(self._load)

    async def close(self) -> None:
        await self._worker.close()

    def sign(self, text: bytes) -> bytes:
        assert self._secret
        return hmac.digest(self._secret, text, "sha256")[:_MARK_SIZE].hex().encode()

    async def identify(self, request: Request, password: bytes) -> Caller:
        values = request.headers.values
        lines = [b"%b: %b" % item for item in values.items() if not _IMPERSONAL.fullmatch(item[0])]
        if not (lines or password):
            return ANYONE
        issuer = request.origin.prefix
        mark = self.sign(b"\n".join([b"caller", issuer, password, *sorted(lines)]))
        if password or values.get(b"authorization", b"")[:6].lower() == b"basic ":
            mark = await self._stretch(mark)
        return Caller(issuer, mark)

    async def _stretch(self, mark: bytes) -> bytes:
        """A person may have chosen the password, and a copy of the folder has the secret too."""
        if (stretched := self._stretched.pop(mark, None)) is None:
            stretched = await self._worker.run(_slow_hash, mark)
        self._stretched[mark] = stretched
        if len(self._stretched) > MAX_PASSWORDS:
            self._stretched.popitem(last=False)
        return stretched

    def _load(self) -> None:
        if self._secret:
            return
        secret, path = secrets.token_bytes(_SECRET_SIZE), self._path
        if path is not None:
            with suppress(OSError):
                saved = path.read_bytes()
                if saved.startswith(_FORMAT) and len(saved) == len(_FORMAT) + _SECRET_SIZE:
                    self._secret = saved.removeprefix(_FORMAT)
                    return
            try:
                with os.fdopen(create_private(path), "wb") as file:
                    file.write(_FORMAT + secret)
            except OSError as error:
                logger.warning("cannot write %s: %s", path, error.strerror)
        self._secret = secret


def _slow_hash(mark: bytes) -> bytes:
    return hashlib.scrypt(mark, salt=_FORMAT, n=1 << 13, r=8, p=2, dklen=_MARK_SIZE).hex().encode()
