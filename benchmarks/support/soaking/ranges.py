"""Overlapping byte ranges of large objects that change now and then, but keep their length.

An answer must be the bytes of the one version that its ETag names.
"""

import re

from support.processes import KIB, MIB
from support.soaking.bodies import ProxyError, body_of, judge_body, judge_error
from support.soaking.origin import framed, head_of

_OBJECTS = 6
_CHANCE_OF_CHANGE = 0.02


def _size(number):
    return (2 + number) * MIB + number


def _span(field, size):
    """The start and stop that a single range stands for."""
    first, last = re.fullmatch(r"bytes=(\d*)-(\d*)", field).groups()
    if not first:
        return max(size - int(last), 0), size
    return int(first), min(int(last) + 1, size) if last else size


def _content_range(start, stop, size):
    return f"bytes {start}-{stop - 1}/{size}"


def _current_tag(origin, path):
    return f'"{origin.versions[path]}"'


def answer(origin, visit):
    number, tag = int(visit.path.rpartition("/")[2]), _current_tag(origin, visit.path)
    status, body, asked = 200, body_of(visit.path + tag, _size(number)), visit.fields.get("range")
    fields = {
        "ETag": tag,
        "Accept-Ranges": "bytes",
        "Cache-Control": f"max-age={(2, 600)[number % 2]}",
    }
    if visit.fields.get("if-none-match") == tag:
        visit.send(head_of(304, fields))
        return
    # Like many origins, it answers several ranges with the whole.
    if asked and "," not in asked and visit.fields.get("if-range", tag) == tag:
        start, stop = _span(asked, len(body))
        fields["Content-Range"] = _content_range(start, stop, len(body))
        status, body = 206, body[start:stop]
    visit.send(b"".join(framed(status, fields, body)))


def _draw_range(draw, size):
    # Half begin and end on a grid, so that parts also meet exactly.
    grid = draw.choice([1, 256 * KIB])
    start = draw.randrange(0, size, grid)
    length = draw.randrange(grid, draw.choice([300 * KIB, 2 * MIB]), grid)
    forms = [f"{start}-{start + length - 1}", f"{start}-", f"-{length}"]
    return "bytes=" + draw.choices(forms, [8, 1, 1])[0]


def ask(client):
    draw, origin = client.draw, client.origin
    number = draw.randrange(_OBJECTS)
    path, size = f"/ranges/{number}", _size(number)
    fields = {"Range": _draw_range(draw, size)} if draw.random() < 0.98 else {}
    if fields and draw.random() < 0.2:
        fields["If-Range"] = _current_tag(origin, path)
    if draw.random() < _CHANCE_OF_CHANGE:
        origin.versions[path] += 1
    got = client.ask("https" if number % 3 == 0 else "http", "GET", path, fields)
    if got.status != 200 and not (got.status == 206 and fields):
        return judge_error(got, origin)
    tag = got.fields["etag"]
    wanted = body_of(path + tag, size)
    if got.status == 206:
        start, stop = _span(fields["Range"], size)
        is_as_asked = got.fields.get("content-range") == _content_range(start, stop, size)
        if not is_as_asked or fields.get("If-Range", tag) != tag:
            raise ProxyError("a range that was not asked for", f"{fields}; {got}")
        wanted = wanted[start:stop]
    # A proxy that has begun with a stored part can only cut when the rest has changed.
    outcome = judge_body(got, wanted, may_be_cut=tag != _current_tag(origin, path))
    return f"{outcome} ({got.status})"
