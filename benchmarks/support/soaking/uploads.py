"""Large uploads that the origin answers early. It then hangs up, or reads on to the end."""

import time
from concurrent.futures import Future

from support.processes import KIB, MIB
from support.soaking.bodies import MAX_SIZE, ProxyError, body_of, judge_body
from support.soaking.origin import framed, in_chunks

_ANSWER_SIZE = 600
_PATIENCE = 20
_arrivals = {}


def answer(origin, visit):
    then, status, read_first, _ = visit.path.split("/")[2:]
    pieces, received, arrival = visit.body_pieces(), bytearray(), _arrivals.get(visit.path)
    try:
        while len(received) < int(read_first):
            received += next(pieces)
        fields = {"Connection": "close"} if then == "hangs-up" else {}
        visit.send(b"".join(framed(status, fields, body_of(f"to {visit.path}", _ANSWER_SIZE))))
        if then == "hangs-up":
            visit.reset()
            return
        for piece in pieces:
            received += piece
    finally:
        if arrival:
            arrival.set_result(received)


def ask(client, then, statuses):
    draw = client.draw
    time.sleep(draw.random() / 2)  # Or uploads would crowd out the other kinds.
    status, read_first = draw.choice(statuses), draw.choice([0, draw.randrange(900 * KIB)])
    path = f"/upload/{then}/{status}/{read_first}/{draw.getrandbits(64)}"
    upload = body_of(path, draw.randrange(4 * MIB, MAX_SIZE))
    if draw.random() < 0.5:
        fields, message = {"Content-Length": str(len(upload))}, upload
    else:
        fields, message = {"Transfer-Encoding": "chunked"}, in_chunks(upload)
    arrival = _arrivals[path] = Future()
    try:
        scheme, method = draw.choice(["http", "https"]), draw.choice(["POST", "PUT"])
        got = client.ask(scheme, method, path, fields, message)
        if got.status != status or got.ending != "whole":
            raise ProxyError("a lost early answer", f"{scheme} {got}")
        received = arrival.result(_PATIENCE)
    except TimeoutError:
        raise ProxyError("a stalled upload", path) from None
    finally:
        del _arrivals[path]
    if not upload.startswith(received) or (then == "reads-on" and len(received) < len(upload)):
        details = f"{len(received):,} of {len(upload):,} bytes; {scheme} {path}"
        raise ProxyError("a wrong or short upload", details)
    return judge_body(got, body_of(f"to {path}", _ANSWER_SIZE))
