"""Has an errand done on a cache folder: by its owner, or here if it is free."""

import asyncio
import json
import socket
import time
from contextlib import suppress
from pathlib import Path

import uvloop

from proxy import __version__
from proxy.admin.shelf import Shelf
from proxy.app.runs import control
from proxy.app.runs.errands import Errands
from proxy.launch.session import SECONDS_TO_START, NoProxyError, connect
from proxy.observe.activity import Activity
from proxy.observe.history import Lifetime, read_history
from proxy.policies.base import Policy
from proxy.policies.lru import Lru
from proxy.rules.rulebook import Rulebook
from proxy.settings.schema import Settings
from proxy.store.disk.folder import FolderBusyError, FolderRefusedError
from proxy.store.disk.hints import ORDER_FORMAT, read_hint
from proxy.store.opening import open_store

# A listing or a purge by prefix reads the whole index.
_SECONDS_TO_ANSWER = 600
_MAX_ANSWER = 64 * 1024 * 1024
_SECONDS_BETWEEN_TRIES = 0.05
# Its owner's bound is not known here, and a smaller one would evict.
_NO_BOUND = 1 << 60


def run_errand(cache_dir: Path, settings: Settings, errand: control.Message) -> control.Message:
    """`settings` give the rules, unless an owner has its own. Raises NoProxyError.

    The answer has the `lines` that came before it.
    """
    if not (cache_dir / "store").is_dir():
        raise NoProxyError(f"{cache_dir} holds no cache; see --cache-dir")
    deadline = time.monotonic() + SECONDS_TO_START
    while time.monotonic() < deadline:
        try:
            sock = connect(cache_dir)
            if answer := _ask(sock, errand) if sock else _open(cache_dir, settings, errand):
                return answer
        except FolderBusyError:
            pass
        except FolderRefusedError as error:
            raise NoProxyError(str(error)) from None
        # Its owner is just starting or ending.
        time.sleep(_SECONDS_BETWEEN_TRIES)
    raise NoProxyError(f"the process that has {cache_dir} does not answer; try its --admin address")


def _ask(sock: socket.socket, errand: control.Message) -> control.Message:
    listed = []
    with sock, sock.makefile("rb") as lines, suppress(OSError):
        sock.settimeout(_SECONDS_TO_ANSWER)
        sock.sendall(control.encode(version=control.ERRAND_VERSION, errand=errand))
        while (line := lines.readline(_MAX_ANSWER)).endswith(b"\n"):
            if line.startswith(b'{"url":'):
                listed.append(line)
                continue
            answer: control.Message = json.loads(line)
            if "result" in answer or "mistake" in answer:
                return answer | {"lines": listed}
            if "error" in answer:
                raise NoProxyError(
                    f"a gammaproxy of another version than {__version__} has the cache. "
                    "Wait until it has ended, or use its --admin address."
                )
    return {}


def _open(cache_dir: Path, settings: Settings, errand: control.Message) -> control.Message:
    maker = _AsSaved(read_hint(cache_dir / "store" / "order", ORDER_FORMAT))
    rules = Rulebook(settings.all_rules, (), ())

    listed: list[bytes] = []

    async def take_lines(lines: bytes) -> None:
        listed.extend(lines.splitlines())

    async def work() -> control.Message:
        store = await open_store(maker, 0, _NO_BOUND, cache_dir, time.time, _NO_BOUND)
        try:
            if len(store.usage()) < 2:
                raise NoProxyError(f"cannot open the cache in {cache_dir}")
            shelf = Shelf(store, Activity(), time.time, settings, rules)
            saved = await asyncio.to_thread(read_history, cache_dir, time.time())
            errands = Errands(shelf, Lifetime(saved.since, saved.totals), is_serving=False)
            return await errands.do(errand, take_lines, lambda: None) | {"lines": listed}
        finally:
            await store.close()

    return uvloop.run(work())


class _AsSaved:
    """Makes a policy that saves the order and the counts of the owner's, as they were."""

    def __init__(self, order: bytes) -> None:
        self.kind = order.partition(b"\n")[0].decode(errors="replace")

    def build_policy(self, capacity: int, saved: bytes) -> Policy[bytes]:
        return _Caretaker(capacity)


class _Caretaker(Lru[bytes]):
    def __init__(self, capacity: int) -> None:
        super().__init__(capacity)
        self._states: dict[bytes, bytes] = {}

    def restore(self, key: bytes, size: int, state: bytes = b"") -> list[bytes]:
        self._states[key] = state
        return super().restore(key, size)

    def state_of(self, key: bytes) -> bytes:
        return self._states.get(key, b"")
