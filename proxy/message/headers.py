"""Header fields, as bytes, with their order, letter case and repeats kept."""

from collections.abc import Collection

Field = tuple[bytes, bytes]

TOKEN = rb"[!#$%&'*+.^_`|~0-9A-Za-z-]+"
_FEW = 4

# RFC 9110 7.6.1 and 11.7. Trailer goes too, because trailer fields are not relayed.
HOP_BY_HOP = frozenset(
    {
        b"connection",
        b"keep-alive",
        b"proxy-authenticate",
        b"proxy-authentication-info",
        b"proxy-authorization",
        b"proxy-connection",
        b"te",
        b"trailer",
        b"transfer-encoding",
        b"upgrade",
    }
)


class Headers:
    """`fields` is what goes on the wire. `values` maps a lower-case name to its combined value."""

    __slots__ = ("fields", "values")

    def __init__(self, fields: list[Field]) -> None:
        self.fields = fields
        values = {name.lower(): value for name, value in fields}
        if len(values) != len(fields):
            grouped: dict[bytes, list[bytes]] = {}
            for name, value in fields:
                grouped.setdefault(name.lower(), []).append(value)
            values = {name: b", ".join(group) for name, group in grouped.items()}
        self.values = values

    @classmethod
    def from_block(cls, block: bytes) -> "Headers":
        """The inverse of `block`."""
        lines = (line.partition(b": ") for line in block.split(b"\r\n")[:-1])
        return cls([(name, value) for name, _, value in lines])

    def block(self, without: Collection[bytes] = ()) -> bytes:
        """The field lines, each ending in CRLF."""
        fields = self.without(without).fields
        return b"\r\n".join(map(b": ".join, fields)) + b"\r\n" if fields else b""

    def lines(self, name: bytes) -> list[bytes]:
        """The value of each line with this name, for fields that are not lists."""
        if name not in self.values:
            return []
        if len(self.values) == len(self.fields):
            return [self.values[name]]
        return [value for field_name, value in self.fields if field_name.lower() == name]

    def first(self, name: bytes) -> bytes | None:
        value = self.values.get(name)
        has_repeats = len(self.values) != len(self.fields)
        return self.lines(name)[0] if value is not None and has_repeats else value

    def tokens(self, name: bytes) -> list[bytes]:
        return split_tokens(self.values[name]) if name in self.values else []

    def without(self, names: Collection[bytes]) -> "Headers":
        if not (present := self.values.keys() & names):
            return self
        if len(self.values) != len(self.fields) or len(present) > _FEW:
            return Headers([field for field in self.fields if field[0].lower() not in present])
        # With no repeats the two are in step, so no name need be put in lower case again.
        kept = Headers.__new__(Headers)
        kept.fields, kept.values = self.fields.copy(), self.values.copy()
        for name in present:
            del kept.fields[list(kept.values).index(name)], kept.values[name]
        return kept

    def only(self, names: Collection[bytes]) -> "Headers":
        return Headers([field for field in self.fields if field[0].lower() in names])

    def end_to_end(self) -> "Headers":
        if self.values.get(b"connection", b"keep-alive") == b"keep-alive":
            return self.without(HOP_BY_HOP)
        return self.without(HOP_BY_HOP.union(self.tokens(b"connection")))


def split_tokens(value: bytes) -> list[bytes]:
    """The members of a comma-separated list, in lower case."""
    return [token for member in value.lower().split(b",") if (token := member.strip())]
