"""What an origin last told each caller, for use in an outage.

An answer holds only with the passes under which it was noted: one for its caller, one for that
caller in its repository, and its parent's. A refusal removes a pass, and the next is another one.
"""

import asyncio
import secrets

import msgspec

from proxy.common.values import Address
from proxy.ecosystems.protocols.base import ANYONE, Answer, Content, Topic
from proxy.fetching.vouching.names import note_name
from proxy.fetching.vouching.notes import Note, Notes, with_part
from proxy.message.headers import Headers


class _Noted(msgspec.Struct, omit_defaults=True):
    status: int
    fields: bytes
    passes: dict[bytes, bytes]
    body: bytes = b""
    content: Content | None = None


class Answers:
    def __init__(self, notes: Notes) -> None:
        self._notes, self._making_pass = notes, asyncio.Lock()

    async def recall(self, topic: Topic) -> Note[Answer] | None:
        if (note := await self._notes.read(_key_of(topic), _Noted)) is None:
            return None
        noted = note.value
        for key, number in noted.passes.items():
            held = await self._notes.read(key, bytes)
            if held is None or held.value != number:
                return None
        answer = Answer(noted.status, Headers.from_block(noted.fields), noted.body, noted.content)
        return Note(answer, note.written, note.source)

    async def keep(self, topic: Topic, answer: Answer, source: Address) -> None:
        # A challenge grants nothing, and must outlast the refusal that it is.
        keys = [] if answer.status == 401 else _pass_keys(topic)
        if keys and topic.parent:
            keys += _pass_keys(topic.parent)
        passes = {key: await self._pass(key, source) for key in keys}
        body = b"" if answer.content else answer.body
        noted = _Noted(answer.status, answer.headers.block(), passes, body, answer.content)
        await self._notes.write(_key_of(topic), noted, source)
        if answer.content and b"#" not in topic.name and topic.name != answer.content.digest:
            await note_name(self._notes, topic.name, answer.content, source)

    async def forget(self, topic: Topic) -> None:
        await self._notes.remove(_key_of(topic))

    async def withdraw(self, topic: Topic, everywhere: bool) -> None:
        await self._notes.remove(_pass_keys(topic)[-1 if everywhere else 0])

    async def _pass(self, key: bytes, source: Address) -> bytes:
        # Two that were made at once would void each other's answers.
        async with self._making_pass:
            if note := await self._notes.read(key, bytes):
                return note.value
            await self._notes.write(key, number := secrets.token_bytes(12), source)
            return number


def _key_of(topic: Topic) -> bytes:
    return with_part(topic.name, b"for=" + topic.caller.mark)


def _pass_keys(topic: Topic) -> list[bytes]:
    places = [topic.scope] if topic.caller == ANYONE else [topic.scope, topic.caller.issuer + b"/"]
    return [with_part(place, b"pass=" + topic.caller.mark) for place in places]
