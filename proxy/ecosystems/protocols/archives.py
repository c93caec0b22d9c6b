"""GitHub's archives of a commit, branch or tag.

A HEAD with the client's own credentials authorises each, and its ETag says which one it is now.
"""

import hashlib
import re

from proxy.ecosystems.base import Artefact
from proxy.ecosystems.formats import is_tar, is_zip
from proxy.ecosystems.protocols.base import (
    Answer,
    Content,
    NotUnderstoodError,
    Question,
    Topic,
    asking,
)
from proxy.ecosystems.protocols.git import scope_of
from proxy.message.request import Request

# The second form is codeload's, where the first leads.
_ARCHIVE = re.compile(
    rb"(/[\w.-]+/[\w.-]+)/(?:archive/(.+)\.(tar\.gz|zip)|(?:legacy\.)?(tar\.gz|zip)/(.+))"
)
_COMMIT = re.compile(rb"[0-9a-f]{40}")
_DESCRIBING = frozenset({b"content-type", b"content-disposition"})


def recognise(request: Request) -> type[Question] | None:
    is_archive = _ARCHIVE.fullmatch(request.path.partition(b"?")[0])
    return Archive if is_archive and request.method in (b"GET", b"HEAD") else None


class Archive(Question):
    noted_fields = _DESCRIBING

    async def prepare(self) -> None:
        self.require_query_within(())
        match = _ARCHIVE.fullmatch(self.path)
        assert match is not None
        self._ref, self._is_zip = match[2] or match[5], b"zip" in (match[3], match[4])
        scope = scope_of(self.request.origin.prefix + match[1])
        self.topic = Topic(self.url, scope, await self.desk.identify(self.request))

    async def ask(self) -> Answer:
        answer = await self.desk.ask(asking(self.request, b"HEAD", follows=True))
        tag = answer.field(b"etag")
        if answer.status != 200 or answer.media_type == b"text/html":
            if self.is_refusal(answer):
                await self.noted(answer)
            raise NotUnderstoodError
        if not (tag or _COMMIT.fullmatch(self._ref)):
            raise NotUnderstoodError
        key = b"%b#content=%b" % (self.url, hashlib.sha256(tag).hexdigest()[:16].encode())
        source = asking(self.request, b"GET", follows=True)
        if tag:
            source = source._replace(expects=((b"etag", tag),))
        content = Content(key, answer.whole_size or None, tag if tag.startswith(b'"') else b"")
        return await self.noted(Answer(200, answer.headers.only(_DESCRIBING), b"", content, source))

    def artefact(self, content: Content) -> Artefact:
        return Artefact(is_zip if self._is_zip else is_tar)
