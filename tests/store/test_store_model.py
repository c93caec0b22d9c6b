"""Random use of a store, against a dictionary of what it may hold.

Each fill names itself in its header and its body, so a mix-up or a short body shows.
"""

import asyncio
import shutil
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from proxy.store.entry import Entry
from tests.support.messages import FRESH, judged, noise, request
from tests.support.policies import LIVE_POLICIES
from tests.support.proxy import Clock
from tests.support.store import SOURCE, body_of, bytes_on_disk, opened_store, read_rest

KIB = 1024
ALL_URLS = [b"http://site.test/%d" % number for number in range(4)]
URLS = st.sampled_from(ALL_URLS)
LANGUAGES = st.sampled_from([None, "en", "de"])
SIZES = st.sampled_from([0, 1, 5 * KIB, 32 * KIB + 1, 150 * KIB, 400 * KIB])
POLICIES = st.sampled_from([*LIVE_POLICIES, "auto"])
CHOICES = st.integers(0, 5)


def response_for(language, number, padding=0):
    fields = [FRESH, f"X-Fill: {number}", "X-Padding: " + "x" * padding]
    if language is None:
        return judged(*fields)
    return judged(*fields, "Vary: X-Language", asked=request(f"X-Language: {language}"))


@dataclass
class Writing:
    fill: object
    url: bytes
    language: str | None
    number: int
    pieces: list = field(default_factory=list)
    invalidated: bool = False


class StoreMachine(RuleBasedStateMachine):
    bounds = None

    def __init__(self):
        super().__init__()
        self.loop = asyncio.new_event_loop()
        self.run = self.loop.run_until_complete
        self.folder = Path(tempfile.mkdtemp())
        self.store = None
        self.writings, self.readings = [], []
        self.model = {}
        """(URL, variant) to (response, body, language). The store may have evicted any."""
        self.fills_opened = self.evictions_seen = 0

    @initialize(policy=POLICIES, data=st.data())
    def open(self, policy, data):
        self.memory, self.disk = data.draw(self.bounds)
        self.store = self.run(opened_store(policy, self.memory, self.disk, self.folder, Clock()))
        if self.disk:
            self.run(self.store.loaded())

    @rule(url=URLS, language=LANGUAGES, size=SIZES)
    def start_fill(self, url, language, size):
        self.fills_opened += 1
        writing = Writing(self.store.open_fill(url), url, language, self.fills_opened)
        started = writing.fill.start(response_for(language, writing.number), None, SOURCE)
        if not isinstance(started, Entry):
            writing.fill.abort()
            return
        self.writings.append(writing)
        self.write(-1, size)

    @precondition(lambda self: self.writings)
    @rule(index=CHOICES, size=SIZES)
    def write(self, index, size):
        writing = self.writings[index % len(self.writings)]
        writing.pieces.append(noise(size, writing.number * 100 + len(writing.pieces)))
        self.run(writing.fill.write(writing.pieces[-1]))

    @precondition(lambda self: self.writings)
    @rule(index=CHOICES, commit=st.booleans())
    def end_fill(self, index, commit):
        writing = self.writings.pop(index % len(self.writings))
        if commit and (stored := self.run(writing.fill.commit())):
            assert not writing.invalidated
            response = response_for(writing.language, writing.number)
            body = b"".join(writing.pieces)
            self.model[stored.url, response.variant] = response, body, writing.language
        writing.fill.abort()

    @rule(url=URLS, language=LANGUAGES, size=SIZES)
    def store_whole(self, url, language, size):
        self.start_fill(url, language, size)
        if self.writings and self.writings[-1].number == self.fills_opened:
            self.end_fill(-1, commit=True)

    @rule(url=URLS, language=LANGUAGES, size=st.sampled_from([1, 5 * KIB, 32 * KIB]))
    def store_short(self, url, language, size):
        self.fills_opened += 1
        response, body = response_for(language, self.fills_opened), noise(size, self.fills_opened)
        with self.store.open_fill(url) as fill:
            if isinstance(fill.store_short(response, body, SOURCE), Entry):
                self.model[url, response.variant] = response, body, language

    @rule(url=URLS, padding=st.sampled_from([0, 3 * KIB, 100 * KIB]))
    def use_and_update(self, url, padding):
        for entry in self.variants(url):
            if entry not in self.variants(url):
                continue
            self.store.touch(entry)
            self.run(self.store.warm(entry))
            _, body, language = self.model[url, entry.response.variant]
            response = response_for(language, entry.response.headers().first(b"x-fill"), padding)
            self.store.update(entry, response, SOURCE)
            self.model[url, response.variant] = response, body, language

    @rule(url=URLS)
    def start_reading(self, url):
        for entry in self.variants(url)[:1]:
            reader = entry.body.reader()
            self.run(reader.prepare([range(1)]))
            self.readings.append((reader, self.model[url, entry.response.variant][1]))

    @precondition(lambda self: self.readings)
    @rule()
    def finish_reading(self):
        reader, expected = self.readings.pop(0)
        with reader:
            assert self.run(read_rest(reader)) == expected

    @rule(url=URLS)
    def invalidate(self, url):
        self.store.invalidate(url)
        self.model = {key: held for key, held in self.model.items() if key[0] != url}
        for writing in self.writings:
            writing.invalidated |= writing.url == url

    @precondition(lambda self: self.disk)
    @rule(policy=POLICIES, data=st.data())
    def restart(self, policy, data):
        self.close()
        self.open(policy, data)

    @invariant()
    def holds_only_what_the_model_does_and_loses_only_by_eviction(self):
        held = {
            (url, entry.response.variant): entry for url in ALL_URLS for entry in self.variants(url)
        }
        for key, entry in held.items():
            response, body, _ = self.model[key]
            assert (entry.response, self.run(body_of(entry))) == (response, body)
        usage = self.store.usage()
        assert usage[0].objects == len(held)
        assert len(self.model) - len(held) <= usage[0].evictions - self.evictions_seen
        self.model = {key: self.model[key] for key in held}
        self.evictions_seen = usage[0].evictions
        assert [tier for tier in usage if not 0 <= tier.used <= tier.capacity] == []
        in_flight = sum(len(p) for w in self.writings if w.fill.entry for p in w.pieces)
        assert usage[0].used >= in_flight + sum(len(body) for _, body, _ in self.model.values())

    def variants(self, url):
        loaded = self.run(self.store.load(url))
        assert not loaded.found_damage
        return loaded.variants

    def close(self):
        while self.readings:
            self.finish_reading()
        while self.writings:
            self.end_fill(0, commit=False)
        bodies = [entry.body for url in ALL_URLS for entry in self.variants(url)]
        files = [body.path for body in bodies if hasattr(body, "path")]
        self.run(self.store.close())
        self.evictions_seen = 0
        assert sorted(self.folder.glob("store/bodies/*")) == sorted(files)
        assert bytes_on_disk(self.folder) <= self.disk

    def teardown(self):
        try:
            if self.store is not None:
                self.close()
        finally:
            self.loop.close()
            shutil.rmtree(self.folder)


class MemoryMachine(StoreMachine):
    bounds = st.just((1024 * KIB, 0))


class DiskMachine(StoreMachine):
    bounds = st.tuples(
        st.sampled_from([0, 20 * KIB, 2048 * KIB]), st.sampled_from([768 * KIB, 2048 * KIB])
    )


TestMemoryStore, TestDiskStore = MemoryMachine.TestCase, DiskMachine.TestCase
TestMemoryStore.settings = TestDiskStore.settings = settings(
    max_examples=30, stateful_step_count=40
)
