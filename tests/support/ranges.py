"""An origin of one file that answers ranges, with the faults that real ones have."""

import re

from tests.support.messages import FRESH, date, noise, response_bytes


class File:
    """Set it as an origin's `serving`."""

    def __init__(self, size):
        self.size, self.version, self.sent, self.asked = size, 0, 0, []
        self.validators = lambda: [f'ETag: "v{self.version}"']
        self.reshape = lambda start, stop: (start, stop)
        """Gives the range to send for the one asked for, or None for the whole."""
        self.obeys_if_range = True
        self.cut_next_after = None
        self.change()

    def change(self):
        self.version += 1
        self.body = noise(self.size, seed=self.version)

    def dated(self):
        return [f"Last-Modified: {date(self.version - 1000)}"]

    def __call__(self, visit):
        fields = [FRESH, "Content-Type: video/x", *self.validators()]
        self.asked.append(visit.headers.get("range", "").removeprefix("bytes="))
        current = [field.partition(": ")[2] for field in self.validators()]
        if visit.headers.get("if-none-match") in current:
            return response_bytes(*fields, status=304)
        status, body, wanted = 200, self.body, re.fullmatch(r"(\d+)-(\d*)", self.asked[-1])
        is_outdated = visit.headers.get("if-range") not in (None, *current) and self.obeys_if_range
        if wanted and not is_outdated:
            last = min(int(wanted[2] or self.size), self.size - 1)
            if span := self.reshape(int(wanted[1]), last + 1):
                status, body = 206, body[span[0] : span[1]]
                fields.append(f"Content-Range: bytes {span[0]}-{span[1] - 1}/{self.size}")
        wire, cut = response_bytes(*fields, status=status, body=body), self.cut_next_after
        if cut is None or cut >= len(body):
            self.sent += len(body)
            return wire
        self.cut_next_after, self.sent = None, self.sent + cut
        visit.send(wire[: len(wire) - len(body) + cut])
        visit.writer.write_eof()
        return None
