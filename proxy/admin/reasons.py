"""The tokens of Cache-Status, in words."""

from proxy.observe.activity import Miss

_WHY_FETCHED = {
    "uri-miss": "Nothing was stored.",
    "vary-miss": "Only other variants were stored.",
    "partial": "Only other ranges were stored.",
    "stale": "What was stored was stale.",
    "request": "The request's own fields called for the origin.",
    "method": "Its method is for the origin alone.",
    "bypass": "A rule sent it to the origin.",
}
_WHY_NOT_STORED = {
    "rule": "a rule says never_cache",
    "request-body": "the request had a body",
    "request-no-store": "the request said no-store",
    "authorization": "the request had Authorization or a token, and the response is not public",
    "cookie": "cookies were involved, and the origin gave it no lifetime",
    "status": "its status is never stored",
    "no-store": "the origin said no-store",
    "private": "it is private",
    "vary": "it varies by * or by too many fields",
    "no-freshness": "it has no lifetime and no validator",
    "bad-range": "it is a range that cannot be reused",
    "unframed": "nothing marks the end of its body",
    "doubtful-framing": "the origin was unclear about where its body ends",
    "invalidated": "it was invalidated or purged on the way",
    "already-storing": "another request was storing it",
    "whole-stored": "the whole of it is stored already",
    "too-large": "it is too large for the store",
    "not-admitted": "the policy values it below what it would evict",
    "no-room": "other downloads had taken the room",
    "disk-full": "the disk has too little free space",
    "disk-error": "the disk could not be written",
}


def explanation_of(miss: Miss) -> str:
    fetched, detail = _WHY_FETCHED[miss.reason.decode()], miss.detail.decode()
    if detail in _WHY_NOT_STORED:
        return f"{fetched} The response was not kept: {_WHY_NOT_STORED[detail]}."
    if detail == "protocol":
        return "Its origin is asked every time. The answer is kept only for an outage."
    if detail == "method":
        return fetched
    return f"{fetched} {f'The fetch failed ({detail})' if detail else 'The response was kept'}."
