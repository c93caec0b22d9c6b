"""An entry as a row of the index, and the bytes that it takes on disk."""

import json
from math import ceil
from pathlib import Path

from xxhash import xxh3_64

from proxy.caching.stored import Part, StoredResponse
from proxy.store.blocks import MemoryBody
from proxy.store.body import Body
from proxy.store.disk.database import PAGE_SIZE, Row
from proxy.store.disk.file_body import FileBody
from proxy.store.entry import Entry
from proxy.store.files import Workers
from proxy.values import Address

# Its rows in `objects`, in that table's indexes and in the order file, with their slack.
_BOOKKEEPING = 400
_FILE_SYSTEM_BLOCK = 4096
_INODE_AND_NAME = 320
# Stored under these names, so a new field of StoredResponse needs a default when it is read.
_TEXTS = ("version", "head", "media_type")
_NUMBERS_AND_FLAGS = (
    *("status", "born", "fresh_until", "stale_while_revalidate", "stale_if_error", "no_cache"),
    *("must_revalidate", "immutable", "shared_explicitly", "may_be_personal", "has_validator"),
    *("ends_at_close", "had_credentials"),
)
_encode = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode


def row_of(entry: Entry) -> Row:
    response, body = entry.response, entry.body
    fields = {
        "url": entry.url.decode("latin-1"),
        "source": entry.source,
        "length": body.length,
        "vary": [name.decode("latin-1") for name in response.vary],
        "variant": response.variant.hex(),
        "part": response.part,
        **{name: getattr(response, name).decode("latin-1") for name in _TEXTS},
        **{name: getattr(response, name) for name in _NUMBERS_AND_FLAGS},
    }
    record = _encode(fields).encode()
    if isinstance(body, FileBody):
        file, data, in_file = body.path.name, body.checksums, body.length
    else:
        assert body.resident is not None
        file, data, in_file = None, body.resident, None
    size = _size_on_disk(len(record) + len(data), in_file)
    return Row(entry.key, size, file, _checksum(entry.key, file, record, data), record, data)


def record_start(url_prefix: bytes) -> bytes:
    """How the record of every URL with this prefix begins."""
    return _encode({"url": url_prefix.decode("latin-1")}).encode().removesuffix(b'"}')


def entry_of(row: Row, bodies: Path, workers: Workers) -> Entry | None:
    """None if the row is damaged."""
    try:
        if row.checksum != _checksum(row.key, row.file, row.record, row.data) or row.size <= 0:
            return None
    except (AttributeError, TypeError):
        # SQLite lets any column hold any type.
        return None
    fields = json.loads(row.record)
    # Rows without it were stored for credentials only if one of these holds.
    fields.setdefault("had_credentials", fields["shared_explicitly"] or fields["may_be_personal"])
    response = StoredResponse(
        vary=tuple(name.encode("latin-1") for name in fields["vary"]),
        variant=bytes.fromhex(fields["variant"]),
        part=fields["part"] and Part(*fields["part"]),
        **{name: fields[name].encode("latin-1") for name in _TEXTS},
        **{name: fields[name] for name in _NUMBERS_AND_FLAGS},
    )
    body: Body = (
        MemoryBody((row.data,))
        if row.file is None
        else FileBody(workers, bodies / row.file, fields["length"], row.data)
    )
    url = fields["url"].encode("latin-1")
    return Entry(url, row.key, response, body, Address(*fields["source"]))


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
