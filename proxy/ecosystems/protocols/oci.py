"""Pulls from an image registry (the OCI distribution specification).

A HEAD with the client's own token authorises each request, and gives the digest of a tag.
Docker Hub counts only a GET of a manifest as a pull.
"""

import hashlib
import re
from dataclasses import replace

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
from proxy.ecosystems.protocols.oci_tokens import REPOSITORY, Challenge, Token, is_for_token
from proxy.message.headers import Headers
from proxy.message.request import Request

_DIGEST = re.compile(rb"sha256:[0-9a-f]{64}|sha512:[0-9a-f]{128}")
_PULL = re.compile(
    rb"/v2/(%b)/(?:(blobs)/(%b)|manifests/(%b|\w[\w.-]{0,127}))(?:\?.*)?"
    % (REPOSITORY, _DIGEST.pattern, _DIGEST.pattern)
)
_MAX_MANIFEST = 4 * 1024 * 1024
_API_VERSION = b"docker-distribution-api-version"
_DIGEST_FIELD = b"docker-content-digest"


def recognise(request: Request) -> type[Question] | None:
    if request.method in (b"GET", b"HEAD") and _PULL.fullmatch(request.path):
        return Pull
    if (request.method, request.path) == (b"GET", b"/v2/"):
        return Ping
    return Token if is_for_token(request) else None


class _OfRegistry(Question):
    noted_fields = frozenset({_API_VERSION, _DIGEST_FIELD})

    @property
    def _challenge_topic(self) -> Topic:
        name = self.request.origin.prefix + b"/v2/#challenge"
        return Topic(name, name, ANYONE)

    async def _challenge(self) -> Challenge | None:
        answer = await self.desk.recall(self._challenge_topic)
        return Challenge.of(answer) if answer else None

    async def _note_challenge(self, answer: Answer) -> None:
        if challenge := Challenge.of(answer):
            await self.desk.keep(self._challenge_topic, challenge.as_answer())


class Ping(_OfRegistry):
    async def prepare(self) -> None:
        self.topic = Topic(self.url, self.url, await self.desk.identify(self.request))
        if self.topic.caller != ANYONE:
            # It is a login, which only the registry can accept.
            raise NotUnderstoodError

    async def ask(self) -> Answer:
        answer = await self.desk.ask(asking(self.request))
        await self._note_challenge(answer)
        return await self.noted(answer)

    async def recall(self) -> Answer | None:
        return await super().recall() or await self.desk.recall(self._challenge_topic)


class Pull(_OfRegistry):
    async def prepare(self) -> None:
        self.require_query_within(())
        request, desk, match = self.request, self.desk, _PULL.fullmatch(self.request.path)
        assert match is not None
        self._repository, self._is_blob = match[1], bool(match[2])
        self._reference: bytes = match[3] or match[4]
        self._base = b"%b/v2/%b/" % (request.origin.prefix, self._repository)
        self._named = challenge = await self._challenge()
        issued = challenge and challenge.issued(desk, self._repository)
        tokenless = replace(request, headers=request.headers.without({b"authorization"}))
        self._issued = issued if issued and await desk.identify(tokenless) == ANYONE else None
        self._is_bare = b"authorization" not in request.headers.values
        self._has_expired = self._issued is not None and self._issued.expires <= desk.now
        if self._issued:
            # Some registries refuse a repository only by giving no token for it.
            self.topic = Topic(self.url, self._base, self._issued.grant.caller, self._issued.grant)
        else:
            self.topic = Topic(self.url, self._base, await desk.identify(request))
        if self._is_bare:
            # To ask for a token is no refusal of what a token got.
            scope = self._base + b"#without-token"
            self.topic = self.topic._replace(scope=scope, parent=self.topic)

    @property
    def borrower(self) -> Caller:
        return ANYONE if self._has_expired else self.topic.caller

    async def recall(self) -> Answer | None:
        topic = self.topic._replace(caller=self.borrower)
        is_tag, accepted = not _DIGEST.fullmatch(self._reference), self._accepted()
        answer = await self.desk.recall(self._for_accepted(topic)) if is_tag else None
        if answer is None and (answer := await self.desk.recall(topic)):
            answer = answer if not is_tag or answer.media_type in accepted else None
        if answer := await self.if_held(answer):
            return answer
        if self._named and (self._is_bare or self._has_expired):
            return self._named.as_answer(self._repository)
        return None

    async def ask(self) -> Answer:
        if self._issued and self._issued.is_stand_in:
            await self._replace_stand_in()
        answer = await self.desk.ask(asking(self.request, b"HEAD", follows=True))
        if (found := self._as_content(answer)) is None and self.request.method == b"GET":
            try:
                answer = await self._ask_by_get()
            except Exception:
                # Some registries refuse every HEAD, so it counts only if no GET says otherwise.
                if self.is_refusal(answer):
                    await self._note_refusal(answer)
                raise
            found = self._as_content(answer)
        if found is not None:
            await self._note_success(found)
            return found
        if self.is_refusal(answer):
            await self._note_refusal(answer)
        elif answer.status in (200, 206, 416) and self.request.method == b"GET":
            if self._is_blob:
                raise NotUnderstoodError
            await self._note_success(answer)
        return answer

    def artefact(self, content: Content) -> Artefact:
        return Artefact(is_no_page, digest=Digest(*content.digest.decode().split(":")))

    async def _ask_by_get(self) -> Answer:
        """A URL may be signed for a GET alone, and some registries do not name a tag's digest."""
        if self._is_blob:
            return await self.desk.ask(asking(self.request, b"GET", FIRST_BYTE, follows=True), 0)
        answer = await self.desk.ask(asking(self.request, follows=True), _MAX_MANIFEST)
        if answer.status != 200 or _is_signed(answer) or answer.media_type == b"text/html":
            return answer
        algorithm = self._reference[:6] if _DIGEST.fullmatch(self._reference) else b"sha256"
        digest = await self.desk.compute(_digest_of, algorithm, answer.body)
        fields = (b"Docker-Content-Digest", digest), (b"Content-Length", b"%d" % len(answer.body))
        headers = answer.headers.without({_DIGEST_FIELD, b"content-length"}).plus(*fields)
        return replace(answer, headers=headers)

    def _as_content(self, answer: Answer) -> Answer | None:
        named, size = answer.field(_DIGEST_FIELD), answer.whole_size
        digest = self._reference if _DIGEST.fullmatch(self._reference) else named
        if (
            answer.status not in (200, 206)
            or not _DIGEST.fullmatch(digest)
            or named not in (digest, b"")
            or (size is None and not named)
            or answer.media_type == b"text/html"
            or _is_signed(answer)
        ):
            return None
        kind = answer.field(b"content-type") or b"application/octet-stream"
        fields = [(b"Content-Type", kind), (b"Docker-Content-Digest", digest)]
        fields += [each for each in answer.headers.fields if _is_about_registry(each[0].lower())]
        url = self._base + (b"blobs/" if self._is_blob else b"manifests/") + digest
        content = Content(url + b"#content", size, b'"%b"' % digest, digest)
        source = asking(at(self.request, url), b"GET", follows=True)
        return Answer(200, Headers(fields), answer.body, content, source)

    async def _note_success(self, answer: Answer) -> None:
        if _DIGEST.fullmatch(self._reference):
            if answer.content is not None:
                await self.noted(answer)
            return
        await self.noted(answer)
        await self.noted(answer, self._for_accepted(self.topic))
        if answer.content is not None:
            # Another client will ask for it by its digest.
            name = answer.content.key.partition(b"#")[0]
            await self.noted(answer, self.topic._replace(name=name))

    async def _note_refusal(self, answer: Answer) -> None:
        if self._is_bare:
            await self._note_challenge(answer)
        if answer.status == 404 and b"NAME_UNKNOWN" not in answer.body:
            # Clients look for signatures and other tags that are seldom there.
            await self.desk.forget(self.topic)
            await self.desk.forget(self._for_accepted(self.topic))
        elif not (self._has_expired and answer.status == 401):
            challenge = Challenge.of(answer)
            is_login_bad = challenge is not None and challenge.scheme == b"Basic"
            await self.desk.withdraw(self.topic, is_login_bad and self.topic.caller != ANYONE)

    async def _replace_stand_in(self) -> None:
        """If the outage is over, a client that needs more than this is told to ask again."""
        assert self._named is not None and self._issued is not None
        token = await self._named.anonymous_token(self.desk, self._repository)
        headers = self.request.headers.without({b"authorization"})
        if token:
            headers = headers.plus((b"Authorization", b"Bearer " + token))
        self.request = replace(self.request, headers=headers)
        grant = self._issued.grant._replace(caller=ANYONE)
        self.topic, self._has_expired = self.topic._replace(caller=ANYONE, parent=grant), False

    def _accepted(self) -> list[bytes]:
        return sorted({each.partition(b";")[0] for each in self.request.headers.tokens(b"accept")})

    def _for_accepted(self, topic: Topic) -> Topic:
        """What a tag gives depends on the types that the client takes."""
        mark = hashlib.sha256(b",".join(self._accepted())).hexdigest()[:16]
        return topic._replace(name=b"%b#accept=%b" % (topic.name, mark.encode()))


def _is_signed(answer: Answer) -> bool:
    """The digest of Docker's first kind of manifest leaves out a part of it."""
    return answer.media_type.endswith(b"+prettyjws")


def _is_about_registry(name: bytes) -> bool:
    return name in (_API_VERSION, b"warning") or b"ratelimit" in name


def _digest_of(algorithm: bytes, data: bytes) -> bytes:
    return b"%b:%b" % (algorithm, hashlib.new(algorithm.decode(), data).hexdigest().encode())
