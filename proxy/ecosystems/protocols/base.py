"""What every protocol can say of a request, and what it may ask of the proxy.

A request is a question that the origin answers each time. The answer may name content, which is
then sent from the store. Answers are noted for whoever got them, and are used only in an outage.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, TypeVar

from proxy.ecosystems.base import Artefact
from proxy.message.headers import Field, Headers
from proxy.message.request import Request

T = TypeVar("T")

MAX_DOCUMENT = 8 * 1024 * 1024
REDIRECTS = (301, 302, 303, 307, 308)
FIRST_BYTE = (b"Range", b"bytes=0-0")
# The proxy applies these itself, and must be able to read what comes.
_LEFT_OUT = frozenset(
    {
        *(b"accept-encoding", b"content-encoding", b"content-length", b"expect", b"range"),
        *(b"if-match", b"if-modified-since", b"if-none-match", b"if-range", b"if-unmodified-since"),
    }
)
_NOTED_FIELDS = frozenset({b"content-type", b"location", b"www-authenticate"})


class NotUnderstoodError(Exception):
    """The request is then relayed as it came, and nothing of its response is stored."""


class Caller(NamedTuple):
    """Equal for requests with the very same credentials. It holds no secret."""

    issuer: bytes
    mark: bytes


ANYONE = Caller(b"", b"anyone")


class Topic(NamedTuple):
    name: bytes
    """A URL with no secret. A fragment tells apart the questions that share one."""
    scope: bytes
    """The repository. A refusal withdraws all that its caller was told about that."""
    caller: Caller
    parent: "Topic | None" = None
    """Withdrawing that voids this too."""


class Content(NamedTuple):
    """Bytes that never change. This is a stored format."""

    key: bytes
    """Its repository's URL and a fragment, which no request can name."""
    size: int | None = None
    tag: bytes = b""
    """A strong ETag, if it can be fetched in parts."""
    digest: bytes = b""
    """Such as `sha256:HEX`, if other repositories may have it too."""


class Ask(NamedTuple):
    """A request to an origin."""

    request: Request
    body: bytes | None = None
    follows: bool = False
    expects: tuple[Field, ...] = ()
    """Fields without which the response is not the content."""


@dataclass(frozen=True)
class Answer:
    status: int
    headers: Headers
    body: bytes = b""
    content: Content | None = None
    """What a 200 is about. If `body` is not empty, that is a copy which the origin just sent."""
    source: Ask | None = None
    """Where the content is to be had. It is never stored."""

    def field(self, name: bytes) -> bytes:
        return self.headers.first(name) or b""

    def number(self, name: bytes) -> int | None:
        value = self.field(name)
        return int(value) if value.isdigit() and len(value) <= 20 else None

    @property
    def media_type(self) -> bytes:
        return self.field(b"content-type").partition(b";")[0].strip().lower()

    @property
    def whole_size(self) -> int | None:
        """Of the file that a 200 or 206 is about."""
        if self.status != 206:
            return self.number(b"content-length")
        total = self.field(b"content-range").rpartition(b"/")[2]
        return int(total) if total.isdigit() and len(total) <= 20 else None


class Desk(ABC):
    """The proxy, as one question sees it. Any of this may raise what ends the question."""

    request: Request
    now: float

    @abstractmethod
    async def read_body(self, limit: int) -> bytes: ...

    @abstractmethod
    async def identify(self, request: Request, password: bytes = b"") -> Caller:
        """`password` stands for credentials that are not in its head."""

    @abstractmethod
    async def ask(self, ask: Ask, limit: int = MAX_DOCUMENT) -> Answer:
        """With a `limit` of 0, only the body of a failure is read."""

    @abstractmethod
    async def recall(self, topic: Topic) -> Answer | None:
        """What its caller, or else anyone, was last told, if that still holds."""

    @abstractmethod
    async def keep(self, topic: Topic, answer: Answer) -> None: ...

    @abstractmethod
    async def forget(self, topic: Topic) -> None: ...

    @abstractmethod
    async def withdraw(self, topic: Topic, everywhere: bool) -> None:
        """Void what its caller was told in its scope, or else in all."""

    @abstractmethod
    async def holds(self, content: Content, caller: Caller) -> bool: ...

    @abstractmethod
    async def compute(self, function: Callable[..., T], *arguments: object) -> T:
        """Off the event loop. A ValueError means that its input is not understood."""

    @abstractmethod
    def sign(self, text: bytes) -> bytes:
        """A mark that only this proxy can make, and that does not give the text away."""

    @abstractmethod
    def remember(self, key: Hashable, value: object) -> None:
        """In memory, until newer things need the room."""

    @abstractmethod
    def remembered(self, key: Hashable, kind: type[T]) -> T | None: ...


class Question(ABC):
    """One request. `prepare` comes first, then `recall`, then `ask` unless the origin is down."""

    noted_fields: ClassVar[frozenset[bytes]] = frozenset()
    """Those of an answer that its client needs in an outage, besides the usual."""
    topic: Topic

    def __init__(self, desk: Desk) -> None:
        self.desk, self.request = desk, desk.request
        self.path, _, self.query = self.request.path.partition(b"?")
        self.url = self.request.origin.prefix + self.path

    @abstractmethod
    async def prepare(self) -> None:
        """Sets the topic."""

    @abstractmethod
    async def ask(self) -> Answer: ...

    async def recall(self) -> Answer | None:
        """What may stand in for the origin's answer."""
        return await self.if_held(await self.desk.recall(self.topic))

    async def if_held(self, answer: Answer | None) -> Answer | None:
        """None if it names content that could not be sent without the origin."""
        if answer and answer.content and not await self.desk.holds(answer.content, self.borrower):
            return None
        return answer

    @property
    def borrower(self) -> Caller:
        """Whose copies in other repositories it may use."""
        return self.topic.caller

    def artefact(self, content: Content) -> Artefact:
        """What the content must be, to stay in the store."""
        raise NotImplementedError

    def relayed(self) -> Request:
        """What goes to the origin if the question is not understood."""
        return self.request

    def is_refusal(self, answer: Answer) -> bool:
        """Many origins say that a repository is not there, to those who may not see it."""
        return answer.status in (401, 403, 404, 410, 451)

    def is_worth_noting(self, answer: Answer) -> bool:
        if answer.status in REDIRECTS and answer.content is None:
            # One that leads elsewhere, or has a query of its own, may be signed.
            target = self.request.moved_to(answer.field(b"location"))
            if target is None or target.origin != self.request.origin:
                return False
            return target.path.partition(b"?")[2] in (b"", self.query)
        return answer.status < 400 and answer.media_type != b"text/html"

    async def noted(self, answer: Answer, topic: Topic | None = None) -> Answer:
        """Take in what the origin has said."""
        desk, topic = self.desk, topic or self.topic
        is_refusal, is_anonymous = self.is_refusal(answer), topic.caller == ANYONE
        if is_refusal:
            await desk.withdraw(topic, everywhere=answer.status == 401 and not is_anonymous)
        # A client sends its credentials only when it is asked for them.
        if (answer.status == 401 and is_anonymous) if is_refusal else self.is_worth_noting(answer):
            headers = answer.headers.only(_NOTED_FIELDS | self.noted_fields)
            await desk.keep(topic, replace(answer, headers=headers))
        elif answer.status < 500 and answer.status != 429:
            await desk.forget(topic)
        return answer

    def require_query_within(self, names: Collection[bytes]) -> None:
        """Any other parameter may be a credential, or change the answer."""
        if any(pair.partition(b"=")[0] not in names for pair in self.query.split(b"&") if pair):
            raise NotUnderstoodError


Protocol = Callable[[Request], type[Question] | None]
"""Says which of its questions a request is, if any."""


def asking(
    request: Request,
    method: bytes = b"",
    *fields: Field,
    body: bytes | None = None,
    follows: bool = False,
) -> Ask:
    """A client's request as the proxy's own, with the client's credentials."""
    headers = request.headers.without(_LEFT_OUT.union(name.lower() for name, _ in fields))
    own = replace(
        request,
        method=method or request.method,
        headers=headers.plus((b"Accept-Encoding", b"identity"), *fields),
        body_length=len(body or b""),
        treatment=None,
    )
    return Ask(own, body, follows)


def at(request: Request, reference: bytes) -> Request:
    if (moved := request.moved_to(reference)) is None:
        raise NotUnderstoodError
    return moved
