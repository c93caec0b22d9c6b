"""Many small objects with variants, revalidation and purges, from an origin that is flaky.

A purge is a DELETE, which gives its URL a new version at the origin. No request sent after it may
get an older one.
"""

import re
import time
from collections import Counter

from support.soaking.bodies import ProxyError, body_of, judge_body, judge_error
from support.soaking.client import Pace
from support.soaking.origin import framed, head_of

_URLS = 20_000
_SIZES = [200, 3000, 3000, 20_000] * 10 + [100_000] * 4 + [1_500_000]
_purged_versions = Counter()


def _body(number, version, variant):
    return body_of(f"{number} {version} {_selected(number, variant)}", _SIZES[number % len(_SIZES)])


def _selected(number, variant):
    return variant if number % 5 == 0 else "any"


def answer(origin, visit):
    number, roll = int(visit.path.rpartition("/")[2]), origin.draw.random()
    if visit.method == "DELETE":
        origin.versions[visit.path] += 1
    version, variant = origin.versions[visit.path], visit.fields["x-variant"]
    fields = {
        "ETag": f'"{version}-{_selected(number, variant)}"',
        "Cache-Control": "no-store" if number % 11 == 0 else f"max-age={(1, 5, 600)[number % 3]}",
    } | ({"Vary": "X-Variant"} if number % 5 == 0 else {})
    dies = roll > 0.96
    if roll < 0.01:
        origin.note_fault(visit.path)
        response = head_of(503, {"Content-Length": 0})
    elif visit.method == "DELETE":
        response = head_of(204, fields)
    elif visit.fields.get("if-none-match") == fields["ETag"]:
        response = head_of(304, fields)
    else:
        fields |= {"X-Will-Be-Cut": "yes"} if dies else {}
        framing = "length" if number % 2 else "chunked"
        response = b"".join(framed(200, fields, _body(number, version, variant), framing))
    if roll < 0.8:
        visit.send(response)
        return
    place = 0 if roll > 0.99 else origin.draw.randrange(len(response))
    visit.send(response[:place])
    time.sleep(origin.draw.random() / 50)
    if dies:
        origin.note_fault(visit.path)
        origin.draw.choice([visit.reset, visit.close])()
    else:
        visit.send(response[place:])


def ask(client):
    number, roll = int(_URLS ** client.draw.random()), client.draw.random()
    path, fields = f"/churn/{number}", {"X-Variant": client.draw.choice("ab")}
    if roll < 0.01:
        return _purge(client, path, fields)
    oldest_allowed = _purged_versions[path]
    fields |= {"Range": "bytes=50-149"} if roll > 0.95 else {}
    got = client.ask("http", "GET", path, fields, pace=Pace(leave_at=100) if roll < 0.1 else None)
    if got.status != 200 and not (got.status == 206 and "Range" in fields):
        return judge_error(got, client.origin)
    if _version_in(got) < oldest_allowed:
        raise ProxyError("a purged version", str(got))
    wanted = _body(number, _version_in(got), fields["X-Variant"])
    return judge_body(got, wanted[50:150] if got.status == 206 else wanted)


def _purge(client, path, fields):
    got = client.ask("http", "DELETE", path, fields)
    if got.status != 204:
        return judge_error(got, client.origin)
    _purged_versions[path] = max(_purged_versions[path], _version_in(got))
    return "purges"


def _version_in(got):
    if not (tag := re.fullmatch(r'"(\d+)-\w+"', got.fields.get("etag", ""))):
        raise ProxyError("a short head that looked whole", str(got))
    return int(tag[1])
