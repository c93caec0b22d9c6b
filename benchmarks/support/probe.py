"""A steady client on one connection. Whenever its server pauses, one of its requests waits."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event

from support.origin import size_name

_GAP_SECONDS = 0.005


@contextmanager
def probing(server, origin, paths, fields=None):
    """Gives a list that grows by the seconds of each request. The first is in it at once."""
    waits, stopping, draw = [], Event(), random.Random(1)

    def ask(client):
        path, asked = draw.choice(paths), time.monotonic()
        client.request("GET", origin.base + path, headers=fields or {})
        response = client.getresponse()
        body = response.read()
        waits.append(time.monotonic() - asked)
        assert response.status == 200, f"{response.status} for {path}"
        assert body == origin.bodies[size_name(path)], f"a wrong body for {path}"

    def keep_asking(client):
        while not stopping.wait(_GAP_SECONDS):
            ask(client)

    with server.connect() as client, ThreadPoolExecutor(1) as pool:
        ask(client)
        asking = pool.submit(keep_asking, client)
        try:
            yield waits
        finally:
            stopping.set()
        asking.result()
