"""git's packet lines, in versions 0 and 2 of its protocol. It may block, and raise ValueError."""

import hashlib
import io
import re
import zlib
from collections.abc import Iterable, Iterator
from typing import BinaryIO, NamedTuple

FLUSH, DELIMITER = b"0000", b"0001"
MAX_REQUEST = 4 * 1024 * 1024
_LENGTH = re.compile(rb"[0-9a-fA-F]{4}")
_ID = rb"(?:[0-9a-f]{40}|[0-9a-f]{64})"
_REF = re.compile(rb"(%b|unborn) ([^ \0]+)(.*)" % _ID, re.DOTALL)
# With only these, the same objects always come. A `have` seldom recurs, and a ref's name moves.
_FIXED_ARGUMENT = re.compile(
    rb"(?:want|shallow) %b|deepen(?:-since)? [0-9]+|deepen-relative|done|thin-pack|ofs-delta"
    rb"|include-tag|no-progress|filter (?:blob:none|blob:limit=\w+|tree:[0-9]+)" % _ID
)
_OLD_CAPABILITY = re.compile(
    rb"multi_ack(?:_detailed)?|no-done|side-band(?:-64k)?|thin-pack|ofs-delta|include-tag|shallow"
    rb"|no-progress|deepen-(?:since|not|relative)|filter|allow-\w+-sha1-in-want|object-format=\w+"
)
_IDLE = (b"agent=", b"session-id=")
_LISTING_ARGUMENT = re.compile(rb"peel|symrefs|unborn|ref-prefix .*")


class Command(NamedTuple):
    """A request to upload-pack. In version 0, the capabilities are those of its first `want`."""

    name: bytes
    capabilities: list[bytes]
    arguments: list[bytes]
    is_old: bool = False

    @property
    def wants(self) -> list[bytes]:
        return sorted({line[5:] for line in self.arguments if line.startswith(b"want ")})

    @property
    def algorithm(self) -> str:
        return "sha256" if b"object-format=sha256" in self.capabilities else "sha1"

    def has(self, word: bytes) -> bool:
        return word in self.arguments or word in self.capabilities

    def mark(self) -> bytes:
        """Equal for commands that have the same answer, whichever client sent them."""
        lines = {*self.capabilities, *self.arguments} - {b"no-progress"}
        kept = sorted(line for line in lines if not line.startswith(_IDLE))
        return digest_of([b"%d %b" % (self.is_old, self.name), *kept])

    def quietly(self) -> "Command":
        """The server's messages are for one client, at one time."""
        if self.has(b"no-progress"):
            return self
        if self.is_old:
            return self._replace(capabilities=[*self.capabilities, b"no-progress"])
        return self._replace(arguments=[b"no-progress", *self.arguments])

    def encode(self) -> bytes:
        if not self.is_old:
            opening = _packets([b"command=" + self.name, *self.capabilities])
            return opening + DELIMITER + _packets(self.arguments) + FLUSH
        first, *rest = [line for line in self.arguments if line != b"done"]
        done = _packets([b"done"]) if self.has(b"done") else b""
        return _packets([b" ".join([first, *self.capabilities]), *rest]) + FLUSH + done


class Refs(NamedTuple):
    tips: frozenset[bytes]
    tags: bytes
    """A digest of what they point to."""


def read_command(body: bytes, is_gzipped: bool) -> Command:
    """Only a listing of refs, or a fetch whose objects are fixed."""
    packets = _all_in(_inflated(body) if is_gzipped else body)
    lines = [line.removesuffix(b"\n") if isinstance(line, bytes) else line for line in packets]
    texts = [line for line in lines if isinstance(line, bytes)]
    if not texts:
        raise ValueError("it has no command")
    if texts[0].startswith(b"want "):
        return _read_old(texts, lines)
    split = lines.index(1) if 1 in lines else len(lines) - 1
    if lines[-1] != 0 or len(lines) - len(texts) != 1 + (1 in lines):
        raise ValueError("it is not one command")
    names = [line[8:] for line in texts[:split] if line.startswith(b"command=")]
    capabilities = [line for line in texts[:split] if not line.startswith(b"command=")]
    pattern = _LISTING_ARGUMENT if names == [b"ls-refs"] else _FIXED_ARGUMENT
    if (
        names not in ([b"ls-refs"], [b"fetch"])
        or not all(line.startswith((*_IDLE, b"object-format=")) for line in capabilities)
        or not all(map(pattern.fullmatch, texts[split:]))
    ):
        raise ValueError("its answer may change")
    command = Command(names[0], capabilities, texts[split:])
    if command.name == b"fetch" and not (command.wants and command.has(b"done")):
        raise ValueError("it is a negotiation")
    return command


def read_refs(body: bytes) -> Refs:
    """From `ls-refs`, or from the advertisement of version 0."""
    lines, tips, tags = _all_in(body), set(), []
    for line in lines:
        if isinstance(line, int) or line.startswith((b"# service=", b"shallow ", b"version 1")):
            continue
        if (match := _REF.fullmatch(line.removesuffix(b"\n"))) is None:
            raise ValueError("it is no ref")
        tips.add(match[1])
        tips.update(re.findall(rb" peeled:(%b)" % _ID, match[3]))
        if match[2].startswith(b"refs/tags/") and not match[2].endswith(b"^{}"):
            tags.append(match[1])
    if not lines or lines[-1] != 0:
        raise ValueError("it has been cut short")
    return Refs(frozenset(tips), digest_of(sorted(set(tags))))


def has_no_error(body: bytes) -> bool:
    """For a whole answer without a pack."""
    lines = _all_in(body)
    is_error = any(isinstance(line, bytes) and line.startswith(b"ERR ") for line in lines)
    if not is_error and lines[-1:] != [0]:
        raise ValueError("it has been cut short")
    return not is_error


def is_whole_pack(algorithm: str, file: BinaryIO) -> bool:
    """Whether an answer to a fetch has no error, and a pack that ends in its own checksum."""
    lines = _lines_in(file)
    for line in lines:
        if line in (b"packfile\n", b"NAK\n"):
            break
        if isinstance(line, bytes) and not line.startswith((b"shallow", b"unshallow ")):
            return False
    state, start, tail = hashlib.new(algorithm), b"", b""
    for line in lines:
        if isinstance(line, int):
            is_end = line == 0 and all(rest in (0, 2) for rest in lines)
            return is_end and start == b"PACK" and tail == state.digest()
        if line[:1] == b"\1":
            start += line[1 : 5 - len(start)]
            data = tail + line[1:]
            state.update(data[: -state.digest_size])
            tail = data[-state.digest_size :]
        elif line[:1] != b"\2":
            return False
    return False


def digest_of(lines: Iterable[bytes]) -> bytes:
    return hashlib.sha256(b"\n".join(lines)).hexdigest()[:32].encode()


def _read_old(texts: list[bytes], lines: list[bytes | int]) -> Command:
    word, wanted, *capabilities = texts[0].split()
    arguments = [b"%b %b" % (word, wanted), *texts[1:]]
    ending = [0, b"done"] if b"done" in texts else [0]
    if (
        lines != [*texts[: len(texts) + 1 - len(ending)], *ending]
        or not all(map(_FIXED_ARGUMENT.fullmatch, arguments))
        or not all(
            each.startswith(_IDLE) or _OLD_CAPABILITY.fullmatch(each) for each in capabilities
        )
        or not any(each.startswith(b"side-band") for each in capabilities)
    ):
        raise ValueError("its answer may change, or cannot be checked")
    return Command(b"fetch", capabilities, arguments, is_old=True)


def _inflated(body: bytes) -> bytes:
    inflater = zlib.decompressobj(wbits=31)
    try:
        data = inflater.decompress(body, MAX_REQUEST)
    except zlib.error as error:
        raise ValueError(str(error)) from None
    if not inflater.eof or inflater.unused_data:
        raise ValueError("it is too long, or has been cut short")
    return data


def _all_in(body: bytes) -> list[bytes | int]:
    return list(_lines_in(io.BytesIO(body)))


def _lines_in(file: BinaryIO) -> Iterator[bytes | int]:
    """A packet with no content is given as its number: 0 for a flush, 1 for a delimiter."""
    while opening := file.read(4):
        if not _LENGTH.fullmatch(opening):
            raise ValueError("it is no packet")
        if (length := int(opening, 16)) < 4:
            yield length
        elif len(line := file.read(length - 4)) == length - 4:
            yield line
        else:
            raise ValueError("a packet has been cut short")


def _packets(lines: Iterable[bytes]) -> bytes:
    return b"".join([b"%04x%b\n" % (len(line) + 5, line) for line in lines])
