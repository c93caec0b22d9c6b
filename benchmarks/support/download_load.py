"""Large downloads, one after another. Each has its own connection, and may be in a tunnel."""

import socket
import time
from collections import Counter
from http.client import HTTPResponse

from support.browsers import head_formats
from support.origin import size_name
from support.processes import MIB
from support.turns import Turn


class DownloadLoad:
    def __init__(self, origin, paths, tunnels=False):
        self.origin, self.paths, self.tunnels, self.sent = origin, paths, tunnels, Counter()
        self._heads = head_formats(origin.authority, within_tunnel=tunnels)

    def fetch_each(self, proxy, paths):
        for path in paths:
            self._download(proxy, path)

    def turn(self, proxy, seconds):
        started, before = time.monotonic(), self.sent[proxy]
        while time.monotonic() < started + seconds:
            self._download(proxy, self.paths[self.sent[proxy] % len(self.paths)])
        count = self.sent[proxy] - before
        return Turn(count, count, time.monotonic() - started)

    def _download(self, proxy, path):
        self.sent[proxy] += 1
        number, authority = self.sent[proxy], self.origin.authority
        with socket.create_connection(("127.0.0.1", proxy.port), timeout=60) as sock:
            if self.tunnels:
                connect = f"CONNECT {authority} HTTP/1.1\r\nHost: {authority}\r\n\r\n"
                _successful_answer(sock, connect).close()
            head = self._heads[number % len(self._heads)] % (path, number)
            wanted, place = self.origin.bodies[size_name(path)], 0
            with _successful_answer(sock, head) as response:
                buffer = memoryview(bytearray(MIB // 4))
                while count := response.readinto(buffer):
                    assert wanted.startswith(buffer[:count], place), f"a wrong body for {path}"
                    place += count
            assert place == len(wanted), f"a short body for {path}"


def _successful_answer(sock, head):
    sock.sendall(head.encode())
    response = HTTPResponse(sock)
    response.begin()
    assert response.status == 200, f"{response.status} for {head}"
    return response
