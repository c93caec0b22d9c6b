"""Downloads from a Hugging Face hub.

A HEAD with the client's own token authorises each file, and gives its hash. The client is told of
neither the CDN nor Xet, so it asks the hub's own URL for the bytes.
"""

import hashlib
import io
import re
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO, cast

from proxy.ecosystems.base import Artefact, Digest
from proxy.ecosystems.formats import by_name
from proxy.ecosystems.protocols.base import (
    REDIRECTS,
    Answer,
    Content,
    NotUnderstoodError,
    Question,
    Topic,
    asking,
    at,
)
from proxy.ecosystems.protocols.hub_listings import (
    LARGEST_WITHOUT_XET,
    LISTING,
    NAME,
    Listing,
    OfHub,
    read_revision,
)
from proxy.message.headers import Headers
from proxy.message.request import Request

_FILE = re.compile(rb"/((?:(?:datasets|spaces|kernels)/)?%b)/resolve/([^/]+)/(.+)" % NAME)
_COMMIT = re.compile(rb"[0-9a-f]{40}")
_HASH = re.compile(rb'(?:W/)?"([0-9a-f]{40}|[0-9a-f]{64})"')
_MAX_HOPS = 5
# In place of the type by which a client asks for Xet.
_ANY_TYPE = (b"Accept", b"*/*")


def recognise(request: Request) -> type[Question] | None:
    path, method = request.path.partition(b"?")[0], request.method
    if listing := LISTING.fullmatch(path):
        return Listing if method == (b"POST" if listing[3] == b"paths-info" else b"GET") else None
    is_file = method in (b"GET", b"HEAD") and not path.startswith((b"/api/", b"/buckets/"))
    return File if is_file and _FILE.fullmatch(path) else None


class File(OfHub):
    async def prepare(self) -> None:
        self.require_query_within({b"download"})
        match = _FILE.fullmatch(self.path)
        assert match is not None
        self._repository, self._revision, self._name = match.groups()
        await self._set_topic(self.url, self._repository)
        self._homes = [self._home]
        """With those that an old name has led to."""

    async def ask(self) -> Answer:
        answers = await self._ask_hub()
        answer = answers[-1] if answers[-1].status >= 400 else self._as_content(answers)
        await self.noted(answer)
        commit = answer.field(b"x-repo-commit")
        for home in self._homes:
            topic = Topic(self._url_at(commit, home), home.lower(), self.topic.caller)
            if topic != self.topic and (_COMMIT.fullmatch(commit) or self.is_refusal(answer)):
                await self.noted(answer, topic)
        if answer.content is None and self.request.method == b"GET":
            # An answer to a HEAD has no message.
            raise NotUnderstoodError
        return self._for_client(answer)

    async def recall(self) -> Answer | None:
        answer = await super().recall()
        if not _COMMIT.fullmatch(self._revision) and answer is None:
            answer = await self._recall_from_snapshot()
        return answer and self._for_client(answer)

    def artefact(self, content: Content) -> Artefact:
        named, usual = content.tag.strip(b'"').decode(), by_name(self._name.decode("latin-1"))
        if content.digest:
            return Artefact(usual, digest=Digest("sha256", named))
        return Artefact(partial(_is_git_blob, named) if _HASH.fullmatch(content.tag) else usual)

    async def _ask_hub(self) -> list[Answer]:
        """It redirects within itself for a small file, and for a repository's old name."""
        request, answers = self.request, list[Answer]()
        for _ in range(_MAX_HOPS):
            answers.append(last := await self.desk.ask(asking(request, b"HEAD", _ANY_TYPE)))
            if last.status not in REDIRECTS or last.number(b"x-linked-size") is not None:
                return answers
            request = at(request, last.field(b"location"))
            if request.origin != self.request.origin:
                break
            if moved := _FILE.fullmatch(request.path.partition(b"?")[0]):
                self._homes.append(self._home_of(moved[1]))
        raise NotUnderstoodError

    def _as_content(self, answers: list[Answer]) -> Answer:
        def said(name: bytes) -> bytes:
            return next(filter(None, (each.field(name) for each in answers)), b"")

        last, commit = answers[-1], said(b"x-repo-commit")
        tag = said(b"x-linked-etag") or said(b"etag")
        size = last.number(b"x-linked-size")
        if size is None and last.status == 200:
            size = last.whole_size
        if not (_COMMIT.fullmatch(commit) and tag and last.status in (200, *REDIRECTS)):
            raise NotUnderstoodError
        if said(b"x-xet-hash") and (size or 0) > LARGEST_WITHOUT_XET:
            raise NotUnderstoodError
        url = self._url_at(commit)
        if (found := _HASH.fullmatch(tag)) is None:
            content = Content(url + b"#content", size, tag.removeprefix(b"W/"))
        elif len(found[1]) == 40:
            content = Content(b"%b#git-blob:%b" % (self._home, found[1]), size, b'"%b"' % found[1])
        else:
            digest = b"sha256:" + found[1]
            content = Content(b"%b#%b" % (self._home, digest), size, b'"%b"' % found[1], digest)
        kind = last.field(b"content-type") if last.status == 200 else b""
        fields = [
            (b"Content-Type", kind or b"application/octet-stream"),
            (b"X-Repo-Commit", commit),
            (b"X-Linked-Etag", content.tag),
            *([] if size is None else [(b"X-Linked-Size", b"%d" % size)]),
            *last.headers.only({b"content-disposition"}).fields,
        ]
        source = asking(at(self.request, url), b"GET", _ANY_TYPE, follows=True)
        return Answer(200, Headers(fields), content=content, source=source)

    def _for_client(self, answer: Answer) -> Answer:
        """The branch may move between the client's HEAD and its GET."""
        commit = answer.field(b"x-repo-commit")
        if answer.content is None or self.request.method != b"HEAD" or commit == self._revision:
            return answer
        location = self._url_at(commit).removeprefix(self.request.origin.prefix)
        return replace(answer, status=307, headers=answer.headers.plus((b"Location", location)))

    async def _recall_from_snapshot(self) -> Answer | None:
        """A snapshot asks what commit a branch is at, and then for its files by that."""
        kind, _, rest = self._repository.partition(b"/")
        is_model = not (rest and kind in (b"datasets", b"spaces", b"kernels"))
        api = b"/api/models/%b" if is_model else b"/api/%b"
        name = self.request.origin.prefix + api % self._repository + b"/revision/" + self._revision
        listing = await self.desk.recall(self.topic._replace(name=name))
        if listing is None or listing.status != 200:
            return None
        try:
            commit = (await self.desk.compute(read_revision, listing.body)).sha.encode()
        except NotUnderstoodError:
            return None
        answer = await self.desk.recall(self.topic._replace(name=self._url_at(commit)))
        return await self.if_held(answer)

    def _url_at(self, commit: bytes, home: bytes = b"") -> bytes:
        return b"%bresolve/%b/%b" % (home or self._home, commit, self._name)


def _is_git_blob(named: str, file: BinaryIO) -> bool:
    header = b"blob %d\0" % file.seek(0, io.SEEK_END)
    file.seek(0)
    return hashlib.file_digest(cast("Any", file), lambda: hashlib.sha1(header)).hexdigest() == named
