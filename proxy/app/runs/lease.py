"""One `gammaproxy run`'s listener: its settings, and what is reported back to it."""

import asyncio
import secrets
from collections import Counter
from contextlib import AsyncExitStack
from functools import partial

from proxy import __version__
from proxy.app.core import Core, StartupError
from proxy.app.listener import Terms, listen, listening
from proxy.app.runs import control
from proxy.common.switch import Switch
from proxy.common.values import Address, is_loopback, url_for_clients
from proxy.fetching.services import Services
from proxy.observe.log_format import format_line
from proxy.observe.transaction import Outcome, Transaction
from proxy.settings.schema import Settings

_MAX_UNSENT = 1024 * 1024
_MAX_HOSTS = 256
_ANY_PORT = Address("127.0.0.1", 0)
_USER = "run"
_INTERCEPTED = b"CONNECT", 200


class Lease:
    def __init__(self, core: Core, writer: asyncio.StreamWriter) -> None:
        self.writer = writer
        self.tallies: Counter[str] = Counter()
        """The requests of each outcome, and their bytes."""
        self.tunnels: Counter[str] = Counter()
        """Bytes by host."""
        self._core = core
        self._wants_log = self._log_query = False

    def send(self, **message: object) -> None:
        """A run that is stopped loses lines, and holds nothing up."""
        transport = self.writer.transport
        is_behind = transport.is_closing() or transport.get_write_buffer_size() > _MAX_UNSENT
        if not is_behind:
            self.writer.write(control.encode(**message))

    async def open(self, hello: control.Message, base: Terms, stack: AsyncExitStack) -> Services:
        """Raises StartupError or ValueError."""
        if hello.get("version") != control.VERSION:
            raise StartupError(f"gammaproxy {__version__} has the cache; use that version's `run`")
        typed = hello["settings"]
        given = await asyncio.to_thread(Settings.model_validate, typed | hello["inherited"])
        own = {key: getattr(given, key) for key in typed if key not in control.SHARED_SETTINGS}
        settings, offline = base.settings, base.offline
        outer = given.parent and is_loopback(given.parent.origin.host) and given.parent.origin.port
        if outer and (listener := self._core.listeners.get(outer)):
            # Its parent is this very process, so a request would wait for itself.
            settings, offline = listener.settings, listener.offline
            own.pop("parent", None)
        elif settings.parent is None:
            own |= {key: getattr(given, key) for key in hello["inherited"]}
        settings = settings.model_copy(
            update={"listen": _ANY_PORT, "via_name": "", "proxy_protocol_from": ()} | own
        )
        self._wants_log, self._log_query = "access_log" in typed, settings.log_query
        # The port must not be a way round the passwords, and its command knows none of them.
        secret = secrets.token_hex(16) if settings.htpasswd else ""
        terms = Terms(
            settings,
            Switch(given.offline) if "offline" in typed else offline,
            self._record,
            hello["roots"],
            partial(_is_login, secret) if secret else None,
        )
        sock = stack.enter_context(await asyncio.to_thread(listen, settings.listen, "--listen"))
        opened = await stack.enter_async_context(listening(self._core, sock, terms))
        url = url_for_clients(opened.address)
        self.send(
            url=url.replace("//", f"//{_USER}:{secret}@") if secret else url,
            ca=opened.leaves.authority.pem if opened.leaves else "",
            ignored=[
                key
                for key in control.SHARED_SETTINGS
                if key in typed and key != "cache_dir"
                if getattr(given, key) != getattr(self._core.settings, key)
            ],
        )
        return opened.services

    def _record(self, transaction: Transaction, ended: float) -> None:
        self._core.recorder.record(transaction, ended)
        outcome = transaction.result.outcome
        self.tallies[outcome] += 1
        stored = transaction.sent_from_store
        self.tallies[f"{outcome}_bytes"] += transaction.sent - stored
        if stored:
            self.tallies[f"{Outcome.HIT}_bytes"] += stored
        if outcome is Outcome.TUNNEL and transaction.method == b"CONNECT":
            host = transaction.url.decode("latin-1").removesuffix(":443")
            if host in self.tunnels or len(self.tunnels) < _MAX_HOSTS:
                self.tunnels[host] += transaction.sent
        if outcome is Outcome.LOCAL and (transaction.method, transaction.status) == _INTERCEPTED:
            self.tallies["intercepted"] += 1
        if (age := transaction.unvalidated_age) is not None:
            self.tallies["unvalidated"] += 1
            self.tallies["oldest_seconds"] = max(self.tallies["oldest_seconds"], int(age))
        if self._wants_log:
            self.send(log=format_line(transaction, ended, self._log_query).decode())


def _is_login(secret: str, user: bytes, password: bytes) -> bool:
    return secrets.compare_digest(user + b":" + password, f"{_USER}:{secret}".encode())
