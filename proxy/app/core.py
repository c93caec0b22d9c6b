"""What all of a process's listeners share: the store, its tuning, and the fetches under way."""

import asyncio
from collections.abc import AsyncIterator, Sequence, Sized
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field

from proxy.common.values import Address
from proxy.fetching.checking.checker import Checker
from proxy.fetching.costs import OriginCosts
from proxy.fetching.downloads import Downloads
from proxy.fetching.flights import Flights
from proxy.fetching.services import Clock, Services
from proxy.fetching.vouching.vault import Vault
from proxy.observe.history import History
from proxy.observe.log_writer import LogWriter
from proxy.observe.recorder import Recorder
from proxy.settings.schema import Settings
from proxy.store.base import Store
from proxy.store.disk.folder import FolderRefusedError
from proxy.store.opening import open_store
from proxy.tuning.live import LiveTuning
from proxy.upstream.client import Upstream
from proxy.upstream.loops import Loops
from proxy.upstream.resolver import Resolve, SystemResolver


class StartupError(Exception):
    """The message names the cause and the fix."""


@dataclass(frozen=True)
class Core:
    settings: Settings
    clock: Clock
    resolver: Resolve
    store: Store
    tuning: LiveTuning
    recorder: Recorder
    history: History
    flights: Flights
    downloads: Downloads
    checker: Checker
    vault: Vault
    admin_port: int | None
    loops: Loops
    costs: OriginCosts = field(default_factory=OriginCosts)
    listeners: dict[int, Services] = field(default_factory=dict)
    connections: dict[int, Sized] = field(default_factory=dict)
    """Both by the listener's port."""
    upstreams: set[Upstream] = field(default_factory=set)

    @property
    def uses_disk(self) -> bool:
        return len(self.store.usage()) > 1


@asynccontextmanager
async def opened_core(
    settings: Settings,
    clock: Clock,
    resolver: Resolve | None,
    admin_port: int | None,
    transparent: Sequence[Address] = (),
) -> AsyncIterator[Core]:
    async with AsyncExitStack() as stack:
        log = _open_log(settings.access_log)
        stack.push_async_callback(asyncio.to_thread, log.close)
        tuning = LiveTuning(settings.policy, settings.objective, clock)
        try:
            store = await open_store(
                tuning,
                settings.memory,
                settings.disk,
                settings.cache_dir,
                clock,
                settings.max_variants,
                settings.min_free,
            )
        except FolderRefusedError as error:
            raise StartupError(str(error)) from error
        stack.push_async_callback(store.close)
        if settings.tuning:
            store.uses.observer = tuning.feed
            tuning.start(store.save_tuning)
            stack.push_async_callback(tuning.close)
        recorder = Recorder(log, settings.log_query)
        stack.callback(recorder.settle)
        flights = Flights(clock, settings.collapse_timeout)
        downloads = Downloads(settings.abandon_timeout)
        resolver = resolver or SystemResolver()
        folder = settings.cache_dir if len(store.usage()) > 1 else None
        history = await stack.enter_async_context(History(recorder, tuning, clock, folder))
        checker = Checker(store, clock, folder and folder / "store" / "indexes")
        stack.push_async_callback(checker.close)
        await checker.open()
        vault = Vault(store, clock, folder and folder / "store" / "secret")
        stack.push_async_callback(vault.close)
        core = Core(
            settings,
            clock,
            resolver,
            store,
            tuning,
            recorder,
            history,
            flights,
            downloads,
            checker,
            vault,
            admin_port,
            Loops(transparent),
        )
        try:
            yield core
        finally:
            await downloads.close()
            for upstream in list(core.upstreams):
                await upstream.close()


def _open_log(path: str) -> LogWriter:
    try:
        return LogWriter(path)
    except OSError as error:
        raise StartupError(
            f"cannot open the access log {path}: {error.strerror}. See --access-log."
        ) from error
