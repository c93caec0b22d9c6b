"""Downloads of Git LFS objects, which are stored by their SHA-256.

The origin answers a batch with a signed URL for each. The proxy seals that URL into a ticket, and
sends the client to the repository's own host with it. There the URL is tried, and if it works the
object comes from the store. For a few minutes the ticket stands for the batch's caller.
"""

import hmac
import re
from base64 import urlsafe_b64decode, urlsafe_b64encode
from dataclasses import replace
from typing import Any

import msgspec

from proxy.ecosystems.base import Artefact, Digest
from proxy.ecosystems.formats import is_no_page
from proxy.ecosystems.protocols.base import (
    ANYONE,
    FIRST_BYTE,
    Answer,
    Caller,
    Content,
    NotUnderstoodError,
    Question,
    Topic,
    asking,
    at,
)
from proxy.ecosystems.protocols.git import scope_of
from proxy.message.headers import TOKEN, Field, Headers
from proxy.message.request import Request

_TICKET = "Gammaproxy-Ticket"
_TICKET_FIELD = _TICKET.lower().encode()
TICKET_SECONDS = 600
_OID = re.compile(r"[0-9a-f]{64}")
_FIELD = re.compile(rb"%b\n[\t -~]*" % TOKEN)
_MEDIA_TYPE = b"application/vnd.git-lfs+json"
_BINARY = Headers([(b"Content-Type", b"application/octet-stream")])
_MAX_BATCH = 1024 * 1024
_MAX_OBJECTS = 1000
_MAX_TICKET = 6000


class _Object(msgspec.Struct):
    oid: str
    size: int


class _Batch(msgspec.Struct):
    operation: str
    objects: list[_Object]
    transfers: tuple[str, ...] = ("basic",)
    hash_algo: str = "sha256"


class _Action(msgspec.Struct):
    href: str
    header: dict[str, str] | None = None
    expires_in: int | None = None

    @property
    def fields(self) -> list[Field]:
        return [(name.encode(), value.encode()) for name, value in (self.header or {}).items()]


class _Ticket(msgspec.Struct, array_like=True):
    size: int
    expires: int
    caller: Caller
    action: _Action | None
    """None if it was issued in an outage."""


def recognise(request: Request) -> type[Question] | None:
    if request.method == b"POST" and request.path.endswith(b"/objects/batch"):
        return Batch
    return (
        Download if request.method == b"GET" and _TICKET_FIELD in request.headers.values else None
    )


class _OfStore(Question):
    noted_fields = frozenset({b"lfs-authenticate"})

    @property
    def _objects(self) -> bytes:
        return self.url.rpartition(b"/")[0] + b"/"

    def _topic_for(self, caller: Caller) -> Topic:
        repository = self._objects.removesuffix(b"/objects/").removesuffix(b"/info/lfs")
        return Topic(self.url, scope_of(repository), caller)

    def _seal(self, oid: str, ticket: bytes) -> bytes:
        return self.desk.sign(b"lfs %b%b %b" % (self._objects, oid.encode(), ticket))


class Batch(_OfStore):
    async def prepare(self) -> None:
        self.require_query_within(())
        self._body = await self.desk.read_body(_MAX_BATCH)
        self._batch = await self.desk.compute(_read_batch, self._body)
        self.topic = self._topic_for(await self.desk.identify(self.request))

    async def ask(self) -> Answer:
        answer = await self.desk.ask(asking(self.request, body=self._body))
        if answer.status != 200:
            return await self.noted(answer)
        body, granted = await self.desk.compute(self._with_tickets, answer.body)
        await self.desk.forget(self.topic)
        for each in self._batch.objects:
            if each.oid not in granted:
                await self.desk.forget(self._topic_of(each))
        return replace(answer, body=body, headers=answer.headers.without({b"etag"}))

    async def recall(self) -> Answer | None:
        for each in self._batch.objects:
            noted = await self.if_held(await self.desk.recall(self._topic_of(each)))
            if not (noted and noted.content):
                # It may be a challenge.
                return await super().recall()
        body = await self.desk.compute(self._granting_all)
        return Answer(200, Headers([(b"Content-Type", _MEDIA_TYPE)]), body)

    def _topic_of(self, wanted: _Object) -> Topic:
        return self.topic._replace(name=self._objects + wanted.oid.encode())

    def _granting_all(self) -> bytes:
        objects = [msgspec.to_builtins(each) for each in self._batch.objects]
        for granted, each in zip(objects, self._batch.objects, strict=True):
            granted |= {"authenticated": True, "actions": {"download": self._action(each, None)}}
        return msgspec.json.encode({"transfer": "basic", "objects": objects})

    def _with_tickets(self, body: bytes) -> tuple[bytes, set[str]]:
        """Also gives the objects that have got one."""
        answer, granted = msgspec.json.decode(body, type=dict[str, Any]), set()
        if answer.get("transfer") not in (None, "", "basic"):
            raise ValueError("it is no plain download")
        answer["objects"] = msgspec.convert(answer.get("objects"), list[dict[str, Any]])
        for each in answer["objects"]:
            if self._give_ticket(each):
                granted.add(each["oid"])
        return msgspec.json.encode(answer), granted

    def _give_ticket(self, granted: dict[str, Any]) -> bool:
        actions = msgspec.convert(granted.get("actions") or {}, dict[str, Any])
        if granted.get("error") or "download" not in actions:
            return False
        about = msgspec.convert(granted, _Object)
        given = msgspec.convert(actions["download"], _Action)
        action, target = self._action(about, given), self.request.moved_to(given.href.encode())
        is_sendable = all(_FIELD.fullmatch(b"%b\n%b" % each) for each in given.fields)
        is_short = len(action["header"][_TICKET]) <= _MAX_TICKET
        if not (target and is_sendable and is_short and _OID.fullmatch(about.oid)):
            return False
        is_elsewhere = target.origin != self.request.origin
        has_login = any(name.lower() == b"authorization" for name, _ in given.fields)
        if has_login or (is_elsewhere and b"?" in target.path):
            # Or the client would look for a password that the download does not need.
            granted["authenticated"] = True
        elif is_elsewhere and not granted.get("authenticated"):
            # The client may have a password for that host.
            return False
        granted["actions"] = actions | {"download": action}
        return True

    def _action(self, about: _Object, given: _Action | None) -> dict[str, Any]:
        seconds = min(TICKET_SECONDS, (given and given.expires_in) or TICKET_SECONDS)
        ticket = _Ticket(about.size, int(self.desk.now) + seconds, self.topic.caller, given)
        text = urlsafe_b64encode(msgspec.msgpack.encode(ticket))
        return {
            "href": self._objects.decode("latin-1") + about.oid,
            "header": {_TICKET: (b"%b.%b" % (text, self._seal(about.oid, text))).decode()},
            "expires_in": seconds,
        }


class Download(_OfStore):
    async def prepare(self) -> None:
        self._oid = self.url.rpartition(b"/")[2].decode("latin-1")
        text, _, seal = self.request.headers.values[_TICKET_FIELD].partition(b".")
        plain = replace(self.request, headers=self.request.headers.without({_TICKET_FIELD}))
        self._target = plain
        if not hmac.compare_digest(seal, self._seal(self._oid, text)):
            raise NotUnderstoodError
        self._ticket = ticket = msgspec.msgpack.decode(urlsafe_b64decode(text), type=_Ticket)
        if ticket.action is not None:
            self._target = _as_directed(plain, ticket.action)
        if ticket.expires <= self.desk.now:
            raise NotUnderstoodError
        # A server may grant a batch to anyone, and ask for a password only now.
        own = await self.desk.identify(plain)
        self.topic = self._topic_for(ticket.caller if own == ANYONE else own)

    async def ask(self) -> Answer:
        target, size, name = self._target, self._ticket.size, self._oid.encode()
        if self._ticket.action is None:
            if spare := await self.recall():
                return spare
            raise NotUnderstoodError
        answer = await self.desk.ask(asking(target, b"HEAD", follows=True))
        if answer.status != 200:
            # A URL may be signed for a GET alone.
            answer = await self.desk.ask(asking(target, b"GET", FIRST_BYTE, follows=True), 0)
        if answer.status not in (200, 206) or answer.whole_size != size:
            if answer.status < 500:
                await self.desk.forget(self.topic)
            raise NotUnderstoodError
        content = Content(self.url + b"#content", size, b'"%b"' % name, b"sha256:" + name)
        source = asking(target, follows=True)
        return await self.noted(Answer(200, _BINARY, content=content, source=source))

    def artefact(self, content: Content) -> Artefact:
        return Artefact(is_no_page, digest=Digest("sha256", self._oid))

    def relayed(self) -> Request:
        """What the client would have sent, had it been given the origin's own URL."""
        return self._target


def _as_directed(request: Request, action: _Action) -> Request:
    target = at(request, action.href.encode())
    if target.origin != request.origin:
        target.headers = target.headers.only({b"user-agent", b"range", b"via"})
    replaced = {name.lower() for name, _ in action.fields}
    target.headers = target.headers.without(replaced).plus(*action.fields)
    return target


def _read_batch(body: bytes) -> _Batch:
    batch = msgspec.json.decode(body, type=_Batch)
    if (
        (batch.operation, batch.hash_algo) != ("download", "sha256")
        or "basic" not in batch.transfers
        or not 0 < len(batch.objects) <= _MAX_OBJECTS
        or not all(_OID.fullmatch(each.oid) for each in batch.objects)
    ):
        raise ValueError("it is no plain download")
    return batch
