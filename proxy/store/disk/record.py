"""An entry as a row of the index, and the bytes that it takes on disk."""

from math import ceil

import msgspec
from xxhash import xxh3_64

from proxy.caching.stored import Part, StoredResponse
from proxy.common.values import Address
from proxy.store.blocks import MemoryBody
from proxy.store.body import Body
from proxy.store.disk.changes import Row
from proxy.store.disk.database import PAGE_SIZE
from proxy.store.disk.file_body import FileBody
from proxy.store.disk.partial_file import PartialFile
from proxy.store.disk.parts import Disk
from proxy.store.entry import Entry

# Its rows in `objects`, in that table's indexes and in the order file, with their slack.
_BOOKKEEPING = 400
_FILE_SYSTEM_BLOCK = 4096
_INODE_AND_NAME = 320


class _Record(msgspec.Struct, gc=False, omit_defaults=True):
    """Stored as JSON under these names, so a new field needs a default. Bytes are in Latin-1."""

    url: str
    source: Address
    length: int
    vary: list[str]
    variant: str
    part: Part | None
    version: str
    head: str
    media_type: str
    status: int
    born: float
    fresh_until: float
    stale_while_revalidate: int
    stale_if_error: int | None
    no_cache: bool
    must_revalidate: bool
    immutable: bool
    shared_explicitly: bool
    may_be_personal: bool
    has_validator: bool
    ends_at_close: bool
    had_credentials: bool | None = None
    has_gaps: bool = False


_encode = msgspec.json.Encoder().encode
_decode = msgspec.json.Decoder(_Record).decode


def row_of(entry: Entry) -> Row:
    response, body = entry.response, entry.body
    record = _encode(
        _Record(
            url=entry.url.decode("latin-1"),
            source=entry.source,
            length=body.length or 0,
            vary=[name.decode("latin-1") for name in response.vary],
            variant=response.variant.hex(),
            part=response.part,
            version=response.version.decode("latin-1"),
            head=response.head.decode("latin-1"),
            media_type=response.media_type.decode("latin-1"),
            status=response.status,
            born=response.born,
            fresh_until=response.fresh_until,
            stale_while_revalidate=response.stale_while_revalidate,
            stale_if_error=response.stale_if_error,
            no_cache=response.no_cache,
            must_revalidate=response.must_revalidate,
            immutable=response.immutable,
            shared_explicitly=response.shared_explicitly,
            may_be_personal=response.may_be_personal,
            has_validator=response.has_validator,
            ends_at_close=response.ends_at_close,
            had_credentials=response.had_credentials,
            has_gaps=isinstance(body, PartialFile),
        )
    )
    if isinstance(body, FileBody):
        file, data, in_file = body.path.name, body.checksums, body.length
    elif isinstance(body, PartialFile):
        file, data, in_file = body.path.name, body.pieces, body.size
    else:
        assert body.resident is not None
        file, data, in_file = None, body.resident, None
    size = _size_on_disk(len(record) + len(data), in_file)
    return Row(entry.key, size, file, _checksum(entry.key, file, record, data), record, data)


def record_start(url_prefix: bytes) -> bytes:
    """How the record of every URL with this prefix begins."""
    return _encode({"url": url_prefix.decode("latin-1")}).removesuffix(b'"}')


def entry_of(row: Row, disk: Disk) -> Entry | None:
    """None if the row is damaged."""
    try:
        if row.checksum != _checksum(row.key, row.file, row.record, row.data) or row.size <= 0:
            return None
        record = _decode(row.record)
    except (AttributeError, TypeError, msgspec.DecodeError):
        # SQLite lets any column hold any type.
        return None
    body: Body
    if row.file is None:
        body = MemoryBody((row.data,))
    elif record.has_gaps:
        path = disk.folder.bodies / row.file
        body = PartialFile(disk.workers, disk.health, path, record.length, row.data)
    else:
        body = FileBody(disk.workers, disk.folder.bodies / row.file, record.length, row.data)
    return Entry(record.url.encode("latin-1"), row.key, _response_of(record), body, record.source)


def _response_of(record: _Record) -> StoredResponse:
    had_credentials = record.had_credentials
    if had_credentials is None:
        # Rows without it were stored for credentials only if one of these holds.
        had_credentials = record.shared_explicitly or record.may_be_personal
    return StoredResponse(
        vary=tuple([name.encode("latin-1") for name in record.vary]),
        variant=bytes.fromhex(record.variant),
        version=record.version.encode("latin-1"),
        head=record.head.encode("latin-1"),
        media_type=record.media_type.encode("latin-1"),
        had_credentials=had_credentials,
        part=record.part,
        status=record.status,
        born=record.born,
        fresh_until=record.fresh_until,
        stale_while_revalidate=record.stale_while_revalidate,
        stale_if_error=record.stale_if_error,
        no_cache=record.no_cache,
        must_revalidate=record.must_revalidate,
        immutable=record.immutable,
        shared_explicitly=record.shared_explicitly,
        may_be_personal=record.may_be_personal,
        has_validator=record.has_validator,
        ends_at_close=record.ends_at_close,
    )


def size_besides_body(url: bytes, response: StoredResponse) -> int:
    """For a response that is still arriving. Never too much, or it would evict for nothing."""
    return _BOOKKEEPING + len(url) + len(response.head)


def _size_on_disk(in_row: int, in_file: int | None) -> int:
    # SQLite lets a page get two thirds empty, and puts what does not fit in pages of its own.
    size = _BOOKKEEPING + min(3 * in_row, ceil((in_row + 64) / (PAGE_SIZE - 8)) * PAGE_SIZE)
    if in_file is not None:
        size += _INODE_AND_NAME + ceil(in_file / _FILE_SYSTEM_BLOCK) * _FILE_SYSTEM_BLOCK
    return size


def _checksum(key: bytes, file: str | None, record: bytes, data: bytes) -> bytes:
    state = xxh3_64(key)
    for piece in ((file or "").encode(), record, data):
        state.update(piece)
    return state.digest()
