"""Bodies of up to 6 MiB in every framing, from an origin that keeps open, closes or dies.

The path says how the origin behaves. Few paths are drawn, so that clients share downloads, and come
back to what the proxy may have stored of one that was cut.
"""

import random

from support.processes import KIB, MIB
from support.soaking.bodies import body_of, judge_body, judge_error
from support.soaking.client import Pace
from support.soaking.origin import framed

_OBJECTS = 4


def _body(path):
    return body_of(path, random.Random(path).randrange(100 * KIB, 6 * MIB))


def answer(origin, visit):
    ending, framing, control, _ = visit.path.split("/")[2:]
    dies = ending == "dies" and origin.draw.random() < 0.6
    closes = ending != "stays" or framing == "close"
    fields = {"Cache-Control": control} | ({"Connection": "close"} if closes else {})
    fields |= {"X-Will-Be-Cut": "yes"} if dies else {}
    head, rest = framed(200, fields, _body(visit.path), framing)
    if not dies:
        visit.send(head + rest)
        if closes:
            visit.close(notify=ending != "closes-unannounced")
        return
    visit.send(head + rest[: origin.draw.randrange(len(rest))])
    origin.note_fault(visit.path)
    # Only a reset tells that a body which ends with its connection was cut.
    if framing == "close" or origin.draw.random() < 0.5:
        visit.reset()
    else:
        visit.close(notify=origin.draw.random() < 0.5)


def ask(client, endings, paces, schemes=("http", "https")):
    choose = client.draw.choice
    scheme, framing = choose(schemes), choose(["length", "chunked", "close"])
    control, number = choose(["no-store", "max-age=600"]), client.draw.randrange(_OBJECTS)
    path = f"/download/{choose(endings)}/{framing}/{control}/{scheme}-{number}"
    wanted = _body(path)
    got = client.ask(scheme, "GET", path, pace=choose(paces)(client.draw, len(wanted)))
    return judge_body(got, wanted) if got.status == 200 else judge_error(got, client.origin)


def quick(draw, size):
    return Pace()


def slow(draw, size):
    return Pace(bytes_a_second=draw.uniform(1, 6) * MIB)


def pausing(draw, size):
    # Often near the end, when the proxy has written all and the rest lies in buffers.
    place = size - 1 - int(size * draw.random() ** 3)
    return Pace(pause_at=place, pause_seconds=draw.uniform(0.2, 3))


def pausing_long(draw, size):
    """Longer than any of the proxy's waits for a request."""
    return Pace(pause_at=draw.randrange(size), pause_seconds=75)


def leaving(draw, size):
    return Pace(bytes_a_second=draw.uniform(4, 40) * MIB, leave_at=draw.randrange(size))
