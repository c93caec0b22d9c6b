"""Clones and fetches by git's smart HTTP.

A pack is stored by what was asked for. Before each use the origin lists its refs to the client's
own credentials, and must also agree to send any object that is not among them.
"""

import io
from functools import partial

from proxy.ecosystems.base import Artefact
from proxy.ecosystems.protocols import git_wire
from proxy.ecosystems.protocols.base import (
    ANYONE,
    Answer,
    Ask,
    Content,
    NotUnderstoodError,
    Question,
    Topic,
    asking,
    at,
)
from proxy.ecosystems.protocols.git_wire import Command
from proxy.message.headers import Headers
from proxy.message.request import Request

_DISCOVERY, _SERVICE = b"/info/refs?service=git-upload-pack", b"/git-upload-pack"
_PUSH = b"/git-receive-pack"
_RESULT = (b"content-type", b"application/x-git-upload-pack-result")
_TIPS = [b"peel", b"ref-prefix HEAD", b"ref-prefix refs/heads/", b"ref-prefix refs/tags/"]
_MAX_EMPTY_PACK = 64 * 1024
# A partial clone asks for many files at once, and seldom for the same ones again.
_MAX_UNLISTED = 16


def recognise(request: Request) -> type[Question] | None:
    if request.method == b"GET" and request.path.endswith(_DISCOVERY):
        return Discovery
    if request.method == b"POST" and request.path.endswith(_PUSH):
        return Push
    return Upload if request.method == b"POST" and request.path.endswith(_SERVICE) else None


def scope_of(repository: bytes) -> bytes:
    """One for all that a repository's URL can be spelled as, and for its archives and LFS."""
    return repository.lower().removesuffix(b".git") + b"/"


def _until_push(repository: bytes) -> Topic:
    return Topic(repository, scope_of(repository) + b"#refs", ANYONE)


class Push(Question):
    """It is relayed. The refs from before it would take back what its client has just pushed."""

    async def prepare(self) -> None:
        await self.desk.withdraw(_until_push(self.url.removesuffix(_PUSH)), everywhere=False)
        raise NotUnderstoodError

    async def ask(self) -> Answer:
        raise NotUnderstoodError


class _OfRepository(Question):
    async def _set_topic(self, repository: bytes, part: bytes, lists_refs: bool) -> None:
        version = self.request.headers.values.get(b"git-protocol", b"version=0")
        if version not in (b"version=0", b"version=1", b"version=2"):
            raise NotUnderstoodError
        name = b"%b#%b%b" % (self.url, version, part)
        parent = _until_push(repository) if lists_refs else None
        self.topic = Topic(
            name, scope_of(repository), await self.desk.identify(self.request), parent
        )

    async def _listed(self, ask: Ask) -> Answer:
        """An error can come within a 200."""
        answer = await self.desk.ask(ask)
        is_smart = answer.status == 200 and answer.media_type.startswith(b"application/x-git-")
        if is_smart and not await self.desk.compute(git_wire.has_no_error, answer.body):
            await self.desk.withdraw(self.topic, everywhere=False)
            raise NotUnderstoodError
        return answer


class Discovery(_OfRepository):
    async def prepare(self) -> None:
        self.require_query_within({b"service"})
        lists_refs = self.request.headers.values.get(b"git-protocol") != b"version=2"
        await self._set_topic(self.url.removesuffix(b"/info/refs"), b"", lists_refs)

    async def ask(self) -> Answer:
        return await self.noted(await self._listed(asking(self.request)))


class Upload(_OfRepository):
    async def prepare(self) -> None:
        codings = self.request.headers.tokens(b"content-encoding")
        if self.query or codings not in ([], [b"gzip"]):
            raise NotUnderstoodError
        body = await self.desk.read_body(git_wire.MAX_REQUEST)
        self._command = await self.desk.compute(git_wire.read_command, body, bool(codings))
        self._mark = await self.desk.compute(self._command.mark)
        self._repository = self.url.removesuffix(_SERVICE)
        name = self._command.name
        await self._set_topic(self._repository, b"&%b=%b" % (name, self._mark), name == b"ls-refs")

    async def ask(self) -> Answer:
        command = self._command
        if not command.has(b"done"):
            # Refs, or in version 0 the edge of a shallow clone.
            answer = await self._listed(await self._asking(command))
            if answer.status == 200 and answer.media_type != _RESULT[1]:
                raise NotUnderstoodError
            return await self.noted(answer)
        if command.is_old:
            listing = asking(at(self.request, self._repository + _DISCOVERY), b"GET")
        else:
            listing = await self._asking(Command(b"ls-refs", command.capabilities, _TIPS))
        answer = await self._listed(listing)
        if self.is_refusal(answer):
            return await self.noted(answer)
        if answer.status != 200:
            raise NotUnderstoodError
        refs = await self.desk.compute(git_wire.read_refs, answer.body)
        if unlisted := await self.desk.compute(_unlisted, command, refs):
            await self._require_consent(unlisted)
        key = b"%b#pack=%b" % (self.url, self._mark)
        if command.has(b"include-tag"):
            key += b"&tags=" + refs.tags
        source = (await self._asking(command.quietly()))._replace(expects=(_RESULT,))
        headers = Headers([(b"Content-Type", _RESULT[1])])
        return await self.noted(Answer(200, headers, content=Content(key), source=source))

    def artefact(self, content: Content) -> Artefact:
        return Artefact(partial(git_wire.is_whole_pack, self._command.algorithm))

    async def _require_consent(self, wants: list[bytes]) -> None:
        """Asked for what the client says it has, a willing origin sends an empty pack."""
        command = self._command
        if command.is_old or len(wants) > _MAX_UNLISTED:
            raise NotUnderstoodError
        lines = [b"%b %b" % (word, each) for word in (b"want", b"have") for each in wants]
        probe = Command(b"fetch", command.capabilities, [b"no-progress", *lines, b"done"])
        try:
            answer = await self.desk.ask(await self._asking(probe), _MAX_EMPTY_PACK)
            is_whole = partial(git_wire.is_whole_pack, command.algorithm, io.BytesIO(answer.body))
            if answer.status != 200 or not await self.desk.compute(is_whole):
                raise NotUnderstoodError
        except NotUnderstoodError:
            await self.desk.forget(self.topic)
            raise

    async def _asking(self, command: Command) -> Ask:
        return asking(self.request, body=await self.desk.compute(command.encode))


def _unlisted(command: Command, refs: git_wire.Refs) -> list[bytes]:
    return [each for each in command.wants if each not in refs.tips]
