"""Bodies that both ends work out from a name, and the judging of what a client got."""

import random

from xxhash import xxh3_64_intdigest

from support.processes import MIB

MAX_SIZE = 16 * MIB
_NOISE = random.Random(0).randbytes(2 * MAX_SIZE)


class ProxyError(Exception):
    """The proxy did wrong. The arguments are what it did, and the details."""


def body_of(name, size):
    """Those of two names differ throughout, so a piece of one cannot pass for the other's."""
    start = xxh3_64_intdigest(name.encode()) % MAX_SIZE
    return _NOISE[start : start + size]


def judge_body(answer, wanted, may_be_cut=False):
    """Names the outcome, unless it is the proxy's fault."""
    details = f"{len(answer.body):,} of {len(wanted):,} bytes; {answer}"
    if not wanted.startswith(answer.body):
        raise ProxyError("a wrong body", details)
    if answer.ending == "left":
        return "left by the client"
    if answer.ending == "cut":
        if may_be_cut or "x-will-be-cut" in answer.fields:
            return "cut by the origin"
        raise ProxyError("a cut that the origin did not cause", details)
    if len(answer.body) < len(wanted):
        raise ProxyError("a short body that looked whole", details)
    return "whole hits" if "; hit" in answer.fields.get("cache-status", "") else "whole"


def judge_error(answer, origin):
    """For an answer that has no head, or not the status that was due."""
    if (answer.status is None or answer.status >= 500) and origin.failed_during(answer):
        return "errors passed on"
    raise ProxyError("an error that the origin did not cause", str(answer))
