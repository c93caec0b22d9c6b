"""Basic proxy authentication. Passwords are checked on a thread, and the good ones remembered."""

import asyncio
from base64 import b64decode
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

MAX_REMEMBERED = 4096
MAX_CHECKS_WAITING = 64
MAX_FIELD_SIZE = 1024

CheckPassword = Callable[[bytes, bytes], bool]
"""Takes a user and a password. It may block."""


class TooManyChecksError(Exception):
    pass


class Users:
    """`field` is always the value of Proxy-Authorization."""

    def __init__(self, check: CheckPassword) -> None:
        self._check = check
        self._thread = ThreadPoolExecutor(1, "passwords")
        self._known: OrderedDict[bytes, bytes] = OrderedDict()
        self._checks: dict[bytes, asyncio.Future[bool]] = {}

    def known(self, field: bytes) -> bytes | None:
        return self._known.get(field)

    async def identify(self, field: bytes) -> bytes | None:
        """The user, if the password is right. Raises TooManyChecksError."""
        scheme, _, encoded = field.partition(b" ")
        try:
            user, password = b64decode(encoded.strip(), validate=True).split(b":", 1)
        except ValueError:
            return None
        if scheme.lower() != b"basic" or len(field) > MAX_FIELD_SIZE:
            return None
        if (check := self._checks.get(field)) is None:
            if len(self._checks) >= MAX_CHECKS_WAITING:
                raise TooManyChecksError
            loop = asyncio.get_running_loop()
            check = self._checks[field] = loop.run_in_executor(
                self._thread, self._check, user, password
            )
            check.add_done_callback(lambda _: self._checks.pop(field))
        if not await asyncio.shield(check):
            return None
        self._known[field] = user
        if len(self._known) > MAX_REMEMBERED:
            self._known.popitem(last=False)
        return user

    def close(self) -> None:
        self._thread.shutdown(wait=False)
