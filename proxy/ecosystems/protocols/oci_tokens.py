"""The challenges of image registries, and the tokens that answer them.

Each pull has a new token. One that the proxy saw issued stands for the login that asked for it,
in the repositories that it was asked for. In an outage the proxy issues stand-ins, which mean
nothing to a registry.
"""

import re
import secrets
from typing import NamedTuple
from urllib.parse import parse_qsl, urlencode

import msgspec

from proxy.ecosystems.protocols.base import (
    ANYONE,
    Answer,
    Desk,
    NotUnderstoodError,
    Question,
    Topic,
    asking,
    at,
)
from proxy.message.headers import Headers
from proxy.message.request import Request

REPOSITORY = rb"[a-z0-9][a-z0-9._-]*(?:/[a-z0-9][a-z0-9._-]*)*"
_SCOPE = re.compile(rb"repository:(%b):([a-z*,]+)" % REPOSITORY)
_PARAMETER = re.compile(rb'([a-z]+)="([^"]*)"')
_MAX_BODY = 64 * 1024
_MAX_SCOPES = 16
_SHORTEST_LIFE = 60
_PLAIN_PARAMETERS = frozenset(
    {b"service", b"scope", b"account", b"client_id", b"offline_token", b"access_type"}
)


class Issued(NamedTuple):
    grant: Topic
    """The token service's word that its caller may ask for the repository."""
    expires: float
    is_stand_in: bool


class _Granted(msgspec.Struct):
    token: str | None = None
    access_token: str | None = None
    expires_in: int | None = None

    @property
    def tokens(self) -> list[bytes]:
        return [each.encode() for each in (self.token, self.access_token) if each]


class Challenge(NamedTuple):
    scheme: bytes
    realm: bytes
    service: bytes

    @classmethod
    def of(cls, answer: Answer) -> "Challenge | None":
        scheme, _, rest = answer.field(b"www-authenticate").partition(b" ")
        named = dict(_PARAMETER.findall(rest))
        if answer.status != 401 or scheme.lower() not in (b"basic", b"bearer"):
            return None
        if b"?" in (realm := named.get(b"realm", b"")):
            return None
        return cls(scheme.title(), realm, named.get(b"service", b""))

    def as_answer(self, repository: bytes = b"") -> Answer:
        value = b'%b realm="%b"' % (self.scheme, self.realm)
        if self.service:
            value += b',service="%b"' % self.service
        if repository and self.scheme == b"Bearer":
            value += b',scope="repository:%b:pull"' % repository
        fields = [
            (b"WWW-Authenticate", value),
            (b"Content-Type", b"application/json"),
            (b"Docker-Distribution-Api-Version", b"registry/2.0"),
        ]
        body = b'{"errors":[{"code":"UNAUTHORIZED","message":"authentication required"}]}\n'
        return Answer(401, Headers(fields), body)

    def issued(self, desk: Desk, repository: bytes) -> Issued | None:
        """What is known of the request's token. Only the service that was named can say."""
        scheme, _, token = desk.request.headers.values.get(b"authorization", b"").partition(b" ")
        realm = desk.request.moved_to(self.realm)
        if scheme.lower() != b"bearer" or realm is None:
            return None
        return desk.remembered(_key(desk, realm.url, repository, token), Issued)

    async def anonymous_token(self, desk: Desk, repository: bytes) -> bytes:
        query = {b"scope": b"repository:%b:pull" % repository}
        query |= {b"service": self.service} if self.service else {}
        request = at(desk.request, b"%b?%b" % (self.realm, urlencode(query).encode()))
        request.headers = request.headers.only({b"user-agent"})
        answer = await desk.ask(asking(request, b"GET"), _MAX_BODY)
        granted = await desk.compute(_read, answer.body) if answer.status == 200 else _Granted()
        return next(iter(granted.tokens), b"")


def is_for_token(request: Request) -> bool:
    path, _, query = request.path.partition(b"?")
    if not path.endswith((b"token", b"token/", b"auth")):
        return False
    if request.method == b"POST":
        return b"x-www-form-urlencoded" in request.headers.values.get(b"content-type", b"")
    return request.method == b"GET" and (b"scope=repository" in query or b"service=" in query)


class Token(Question):
    async def prepare(self) -> None:
        self.require_query_within(_PLAIN_PARAMETERS)
        is_form = self.request.method == b"POST"
        self._form = await self.desk.read_body(_MAX_BODY) if is_form else None
        pairs = await self.desk.compute(_pairs_in, self._form or self.query)
        scopes = b" ".join(value for name, value in pairs if name == b"scope").split()
        found = [match for scope in scopes if (match := _SCOPE.fullmatch(scope))]
        if len(scopes) > _MAX_SCOPES or not (found or b"service" in dict(pairs)):
            raise NotUnderstoodError
        self._repositories = [match[1] for match in found if b"pull" in match[2].split(b",")]
        self._only_pulls = {match[2] for match in found} == {b"pull"}
        login = sorted(pair for pair in pairs if pair[0] not in _PLAIN_PARAMETERS)
        caller = await self.desk.identify(self.request, urlencode(login).encode())
        self.topic = Topic(self.url, self.url, caller)

    async def ask(self) -> Answer:
        answer = await self.desk.ask(asking(self.request, body=self._form), _MAX_BODY)
        if answer.status == 200:
            granted = await self.desk.compute(_read, answer.body)
            for token in granted.tokens:
                self._note_issued(token, granted.expires_in or 0, is_stand_in=False)
            for repository in self._repositories:
                await self.desk.keep(self._topic_of(repository), Answer(200, Headers([])))
        elif self.is_refusal(answer) and answer.status != 404:
            # A 404 is how a service says that it takes no forms.
            is_login_bad = answer.status == 401 and self.topic.caller != ANYONE
            for repository in self._repositories or [b""]:
                await self.desk.withdraw(self._topic_of(repository), everywhere=is_login_bad)
        return answer

    async def recall(self) -> Answer | None:
        if not self._only_pulls:
            return None
        for repository in self._repositories:
            if await self.desk.recall(self._topic_of(repository)) is None:
                return None
        token = f"gammaproxy-stand-in-{secrets.token_hex(16)}"
        self._note_issued(token.encode(), _SHORTEST_LIFE, is_stand_in=True)
        body = msgspec.json.encode(_Granted(token, token, _SHORTEST_LIFE))
        return Answer(200, Headers([(b"Content-Type", b"application/json")]), body)

    def _topic_of(self, repository: bytes) -> Topic:
        name = b"%b#repository=%b" % (self.url, repository)
        return Topic(name, name, self.topic.caller)

    def _note_issued(self, token: bytes, seconds: int, is_stand_in: bool) -> None:
        expires = self.desk.now + min(max(seconds, _SHORTEST_LIFE), 24 * 3600)
        for repository in self._repositories:
            key = _key(self.desk, self.url, repository, token)
            self.desk.remember(key, Issued(self._topic_of(repository), expires, is_stand_in))


def _key(desk: Desk, realm: bytes, repository: bytes, token: bytes) -> bytes:
    return desk.sign(b"token %b %b %b" % (realm, repository, token))


def _pairs_in(form: bytes) -> list[tuple[bytes, bytes]]:
    pairs = parse_qsl(form.decode("ascii"), errors="strict", max_num_fields=64)
    return [(name.encode(), value.encode()) for name, value in pairs]


def _read(body: bytes) -> _Granted:
    granted = msgspec.json.decode(body, type=_Granted, strict=False)
    if not re.fullmatch(rb"[!-~]*", b"".join(granted.tokens)):
        raise ValueError("no field could hold this token")
    return granted
