"""What the mock registry, hub and forge have in common."""

import hashlib
import json
import re
import secrets
from base64 import b64encode

from tests.support.messages import response_bytes, response_head


def sha256(data):
    return hashlib.sha256(data).hexdigest()


def basic(login):
    return f"Authorization: Basic {b64encode(login.encode()).decode()}"


def bearer(token):
    return f"Authorization: Bearer {token}"


def as_json(value, *fields, status=200):
    body = json.dumps(value).encode()
    return response_bytes("Content-Type: application/json", *fields, status=status, body=body)


def as_file(visit, body, *fields):
    if not (span := re.fullmatch(r"bytes=(\d+)-(\d*)", visit.headers.get("range", ""))):
        return response_bytes(*fields, body=body)
    first, last = int(span[1]), min(int(span[2] or len(body)), len(body) - 1)
    where = f"Content-Range: bytes {first}-{last}/{len(body)}"
    return response_bytes(*fields, where, status=206, body=body[first : last + 1])


class Site:
    """`instead` may give another response for a visit. With `cut`, the next body ends there."""

    def __init__(self, origin, name=None):
        self.origin, self.visits = origin, origin.visits
        self.base = origin.base.replace(origin.host, name or origin.host)
        self.instead, self.cut, self._sent = lambda visit: None, None, 0
        origin.serving = self._serve

    def fail(self, status):
        """With None, it is up again."""
        self.instead = lambda visit: status and response_bytes(status=status, body=b"")

    def sent(self):
        """The bytes of bodies since this was last asked."""
        sent, self._sent = self._sent, 0
        return sent

    def _serve(self, visit):
        visit.method = visit.line.split()[0]
        visit.login = f"Authorization: {visit.headers.get('authorization')}"
        if (wire := self.instead(visit)) is None:
            wire = self.answer(visit) or response_bytes(status=404)
        head, gap, body = wire.partition(b"\r\n\r\n")
        body = b"" if visit.method == "HEAD" else body
        if self.cut is not None and len(body) > self.cut:
            body, self.cut = body[: self.cut], None
            self._sent += len(body)
            return visit.close(head + gap + body)
        self._sent += len(body)
        return head + gap + body


class Cdn(Site):
    """Serves a file only at a signed URL, which is new every time and claims to last a year."""

    FOR_A_YEAR = "Cache-Control: public, max-age=31536000"

    def __init__(self, origin):
        super().__init__(origin)
        self.signed, self.spoil = {}, lambda body: body

    def url_of(self, body):
        return f"{self.base}/files/{sha256(body)}"

    def sign(self, body):
        url = f"{self.url_of(body)}?Signature=sig{secrets.token_hex(12)}"
        self.signed[url] = body
        return url

    def redirect(self, body, *fields, status=307):
        location = f"Location: {self.sign(body)}"
        return response_head(location, self.FOR_A_YEAR, "Content-Length: 0", *fields, status=status)

    def signatures(self):
        return [url.partition("Signature=")[2] for url in self.signed]

    def answer(self, visit):
        body = self.signed.get(self.base + visit.path)
        if body is None or "authorization" in visit.headers:
            return response_bytes(status=403)
        return as_file(visit, self.spoil(body), self.FOR_A_YEAR, f'ETag: "cdn-{sha256(body)[:8]}"')
