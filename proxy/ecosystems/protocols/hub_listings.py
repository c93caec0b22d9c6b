"""What a Hugging Face hub says of a repository: its revisions and its files."""

import hashlib
import re
from dataclasses import replace
from typing import Any
from urllib.parse import quote

import msgspec

from proxy.ecosystems.protocols.base import (
    Answer,
    NotUnderstoodError,
    Question,
    Topic,
    asking,
)

NAME = rb"[\w.-]+(?:/[\w.-]+)??"
LISTING = re.compile(
    rb"/api/(models|datasets|spaces|kernels)/(%b)(?:/(revision|tree|paths-info)/.+)?" % NAME
)
_LISTING_PARAMETERS = frozenset(
    {b"recursive", b"expand", b"cursor", b"limit", b"blobs", b"securityStatus"}
)
# huggingface_hub refuses a larger file, unless it comes by Xet.
LARGEST_WITHOUT_XET = 50 * 1000**3
_MAX_FORM = 1024 * 1024
_MOST_FILES_TO_LOOK_FOR = 256


class OfHub(Question):
    noted_fields = frozenset(
        {
            *(b"x-error-code", b"x-error-message", b"x-repo-commit", b"x-linked-etag"),
            *(b"x-linked-size", b"link", b"content-disposition"),
        }
    )

    async def _set_topic(self, name: bytes, repository: bytes) -> None:
        self._home = self._home_of(repository)
        self.topic = Topic(name, self._home.lower(), await self.desk.identify(self.request))

    def _home_of(self, repository: bytes) -> bytes:
        return b"%b/%b/" % (self.request.origin.prefix, repository)

    def is_refusal(self, answer: Answer) -> bool:
        is_absent = answer.field(b"x-error-code") in (b"EntryNotFound", b"RevisionNotFound")
        return super().is_refusal(answer) and not (answer.status == 404 and is_absent)

    def is_worth_noting(self, answer: Answer) -> bool:
        """Libraries look for files that a model may lack."""
        return answer.field(b"x-error-code") == b"EntryNotFound" or super().is_worth_noting(answer)


class _Sibling(msgspec.Struct):
    rfilename: str


class _Revision(msgspec.Struct):
    sha: str
    siblings: list[_Sibling] = []


class Listing(OfHub):
    async def prepare(self) -> None:
        self.require_query_within(_LISTING_PARAMETERS)
        match = LISTING.fullmatch(self.path)
        assert match is not None
        self._verb, self._api = match[3], self.request.origin.prefix + self.path[: match.end(2)]
        name, self._form = self.request.origin.prefix + self.request.path, None
        if self.request.method == b"POST":
            self._form = await self.desk.read_body(_MAX_FORM)
            name += b"#paths=" + await self.desk.compute(_mark_of, self._form)
        await self._set_topic(name, (match[1] + b"/").removeprefix(b"models/") + match[2])

    async def ask(self) -> Answer:
        answer = await self.desk.ask(asking(self.request, body=self._form))
        if answer.status == 200 and self._verb in (b"tree", b"paths-info"):
            body = await self.desk.compute(_without_xet, answer.body)
            answer = replace(answer, body=body, headers=answer.headers.without({b"etag"}))
        return await self.noted(answer)

    async def recall(self) -> Answer | None:
        answer = await super().recall()
        if answer is None or answer.status != 200 or self._verb not in (None, b"revision"):
            return answer
        try:
            revision = await self.desk.compute(read_revision, answer.body)
        except NotUnderstoodError:
            return None
        return answer if await self._has_snapshot(revision) else None

    async def _has_snapshot(self, revision: _Revision) -> bool:
        """A client that is told of a commit no longer falls back on the one in its own cache."""
        desk, commit, held = self.desk, revision.sha.encode(), 0
        siblings = revision.siblings[:_MOST_FILES_TO_LOOK_FOR]
        for sibling in siblings:
            name = b"%bresolve/%b/%b" % (self._home, commit, quote(sibling.rfilename).encode())
            if (file := await desk.recall(self.topic._replace(name=name))) and file.content:
                if not await self.if_held(file):
                    return False
                held += 1
        if held == len(revision.siblings):
            return True
        # Some of its files are all that a snapshot with patterns needs.
        tree = b"%b/tree/%b?recursive=true&expand=false" % (self._api, commit)
        has_some = held > 0 or len(siblings) < len(revision.siblings)
        return has_some and await desk.recall(self.topic._replace(name=tree)) is not None


def _mark_of(form: bytes) -> bytes:
    return hashlib.sha256(form).hexdigest()[:32].encode()


def read_revision(body: bytes) -> _Revision:
    return msgspec.json.decode(body, type=_Revision)


def _without_xet(listing: bytes) -> bytes:
    if b'"xetHash"' not in listing:
        return listing
    entries = msgspec.json.decode(listing, type=list[dict[str, Any]])
    for entry in entries:
        if not (isinstance(size := entry.get("size"), int) and size > LARGEST_WITHOUT_XET):
            entry.pop("xetHash", None)
    return msgspec.json.encode(entries)
