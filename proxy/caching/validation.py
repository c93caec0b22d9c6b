"""Asking whether a stored response still holds, and updating it (RFC 9111 4.3, 3.2)."""

from dataclasses import replace

from proxy.caching.conditionals import weakly_equal
from proxy.caching.storability import Refusal, Timing, describe, refusal_of
from proxy.caching.stored import StoredResponse
from proxy.caching.vary import vary_names
from proxy.message.headers import Headers
from proxy.message.request import Request
from proxy.message.response import Response

CLIENT_VALIDATORS = frozenset({b"if-none-match", b"if-modified-since"})
_VALIDATOR_FIELDS = {b"etag": b"If-None-Match", b"last-modified": b"If-Modified-Since"}
# They describe the stored bytes, which an update does not change.
_NEVER_UPDATED = frozenset(
    {
        b"content-digest",
        b"content-encoding",
        b"content-length",
        b"content-md5",
        b"content-range",
        b"etag",
        b"repr-digest",
    }
)


def conditional_request(request: Request, stored: StoredResponse) -> Request:
    """The request with the stored validators in place of the client's."""
    headers = stored.headers()
    validators = [
        (condition, value)
        for name, condition in _VALIDATOR_FIELDS.items()
        if (value := headers.first(name)) is not None
    ]
    fields = request.headers.without(CLIENT_VALIDATORS).fields + validators
    return replace(request, headers=Headers(fields))


def refresh_request(request: Request) -> Request:
    """A GET for the whole of what `request` selected, for a refresh that no client waits for."""
    headers = request.headers.without(CLIENT_VALIDATORS | {b"range", b"if-range"})
    return replace(request, method=b"GET", headers=headers)


def confirms(not_modified: Response, stored: StoredResponse) -> bool:
    """Whether a 304 is about the stored response (4.3.4).

    Tags are compared weakly, as If-None-Match was: a server that compresses on the fly sends a
    weak tag with the body and the strong one with the 304.
    """
    new, old = not_modified.headers, stored.headers()
    new_tag, old_tag = new.first(b"etag"), old.first(b"etag")
    if new_tag is not None and old_tag is not None:
        return weakly_equal(new_tag, old_tag)
    new_date, old_date = new.first(b"last-modified"), old.first(b"last-modified")
    return new_date is None or old_date is None or new_date == old_date


def head_confirms(head: Response, stored: StoredResponse, body_length: int | None) -> bool:
    """Whether a 200 to HEAD describes the stored response (4.3.5)."""
    old = stored.headers()
    total = stored.part.total if stored.part else body_length
    return (
        stored.status == 200
        and head.content_length in (None, total)
        and all(head.headers.first(name) in (None, old.first(name)) for name in _VALIDATOR_FIELDS)
    )


def freshen(
    request: Request, stored: StoredResponse, update: Response, timing: Timing
) -> tuple[StoredResponse, Refusal | None]:
    """The stored response with new fields, and the reason if it may no longer be kept."""
    new = update.headers.without(_NEVER_UPDATED)
    if b"vary" in new.values and (dropped := set(stored.vary).difference(vary_names(new))):
        # The body was still chosen by those fields, so it must not answer more requests.
        new = new.plus((b"Vary", b", ".join(sorted(dropped))))
    response = stored.with_headers(
        Headers(stored.headers().without(new.values).fields + new.fields)
    )
    updated = describe(request, response, timing, stored.part)
    return merged(stored, updated), refusal_of(request, response, timing)


def merged(old: StoredResponse, new: StoredResponse) -> StoredResponse:
    """It is still the body that was fetched with cookies or credentials, whoever came later."""
    return new.changed(
        may_be_personal=new.may_be_personal or old.may_be_personal,
        had_credentials=new.had_credentials or old.had_credentials,
    )
