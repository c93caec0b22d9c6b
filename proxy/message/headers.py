"""Header fields, as bytes, with their order, letter case and repeats kept."""

from collections.abc import Collection, Sequence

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

# The fields that bear on whether a request is a plain hit. Most requests have none.
NOTABLE = frozenset(
    {
        *(b"connection", b"content-length", b"proxy-connection", b"transfer-encoding"),
        *(b"authorization", b"max-forwards", b"via", b"cache-control", b"pragma", b"range"),
        *(b"if-match", b"if-modified-since", b"if-none-match", b"if-unmodified-since"),
    }
)
_NO_VALUES: dict[bytes, bytes] = {}


def notable(*names: bytes) -> frozenset[bytes]:
    """Names to look for in `Headers.notable`."""
    assert NOTABLE.issuperset(names)
    return frozenset(names)


class Headers:
    """`values` maps a lower-case name to its combined value. Nothing changes them.

    `notable` has at least those that are NOTABLE. Unlike `values`, it never has to read the lines.
    """

    __slots__ = ("_block", "_has_repeats", "notable", "values")

    def __init__(self, fields: Sequence[Field]) -> None:
        self._block = b"".join([b"%b: %b\r\n" % field for field in fields])
        values = {name.lower(): value for name, value in fields}
        self._has_repeats = len(values) != len(fields)
        if self._has_repeats:
            grouped: dict[bytes, list[bytes]] = {}
            for name, value in fields:
                grouped.setdefault(name.lower(), []).append(value)
            values = {name: b", ".join(group) for name, group in grouped.items()}
        self.values = self.notable = values

    @classmethod
    def from_block(cls, block: bytes) -> "Headers":
        """The inverse of `block`."""
        return cls(_fields_in(block))

    @classmethod
    def of_distinct(cls, block: bytes, values: dict[bytes, bytes]) -> "Headers":
        """For well-formed lines of which no two have one name. They are passed on as they are."""
        headers = cls.__new__(cls)
        headers._block, headers._has_repeats = block, False
        headers.values = headers.notable = values
        return headers

    @staticmethod
    def unread(block: bytes) -> "Headers":
        """For well-formed lines of which none is NOTABLE."""
        headers = _Unread.__new__(_Unread)
        headers._block, headers.notable = block, _NO_VALUES
        return headers

    @property
    def fields(self) -> list[Field]:
        return _fields_in(self._block)

    def block(self, without: Collection[bytes] = ()) -> bytes:
        """The field lines, each ending in CRLF."""
        block = self._block
        if not (without and (present := self.values.keys() & without)):
            return block
        if self._has_repeats or len(present) > _FEW:
            lines = block.splitlines(keepends=True)
            return b"".join([x for x in lines if x.partition(b":")[0].lower() not in present])
        for name in present:
            start = block.lower().find(b"\n" + name + b":") + 1
            block = block[:start] + block[block.index(b"\n", start) + 1 :]
        return block

    def lines(self, name: bytes) -> list[bytes]:
        """The value of each line with this name, for fields that are not lists."""
        if (combined := self.values.get(name)) is None:
            return []
        if not (self._has_repeats and b", " in combined):
            return [combined]
        return [value for field_name, value in self.fields if field_name.lower() == name]

    def first(self, name: bytes) -> bytes | None:
        value = self.values.get(name)
        return self.lines(name)[0] if value is not None and self._has_repeats else value

    def tokens(self, name: bytes) -> list[bytes]:
        return split_tokens(self.values[name]) if name in self.values else []

    def without(self, names: Collection[bytes]) -> "Headers":
        if not (present := self.values.keys() & names):
            return self
        kept = Headers.of_distinct(self.block(present), self.values.copy())
        kept._has_repeats = self._has_repeats
        for name in present:
            del kept.values[name]
        return kept

    def only(self, names: Collection[bytes]) -> "Headers":
        return Headers([field for field in self.fields if field[0].lower() in names])

    def plus(self, *fields: Field) -> "Headers":
        return Headers([*self.fields, *fields])

    def end_to_end(self) -> "Headers":
        if self.values.get(b"connection", b"keep-alive") == b"keep-alive":
            return self.without(HOP_BY_HOP)
        return self.without(HOP_BY_HOP.union(self.tokens(b"connection")))


class _Unread(Headers):
    __slots__ = ()

    @property
    def values(self) -> dict[bytes, bytes]:  # type: ignore[override]
        """From now on it is like any Headers."""
        object.__setattr__(self, "__class__", Headers)
        block = self._block
        values, has_repeats = last_values(block), False
        if len(values) != block.count(b"\n"):
            values, has_repeats = Headers.from_block(block).values, True
        object.__setattr__(self, "values", values)
        self._has_repeats = has_repeats
        return values


def last_values(block: bytes) -> dict[bytes, bytes]:
    """By lower-case name, up to the first line that is folded or has no name."""
    values = {}
    for line in block.split(b"\r\n")[:-1]:
        name, _, value = line.partition(b":")
        if name <= b" \xff":
            break
        values[name.lower()] = value.strip()
    return values


def _fields_in(block: bytes) -> list[Field]:
    lines = [line.partition(b":") for line in block.split(b"\r\n")[:-1]]
    return [(name, value.strip(b" \t")) for name, _, value in lines]


def split_tokens(value: bytes) -> list[bytes]:
    """The members of a comma-separated list, in lower case."""
    return [token for member in value.lower().split(b",") if (token := member.strip())]
