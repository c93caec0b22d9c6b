"""Sends a stored or arriving response to a client."""

from proxy.caching.answer import Answer, answer
from proxy.clients.exchange import Exchange, Work
from proxy.store.base import Store
from proxy.store.body import DamagedBodyError, FileSpan, Reader, UnreadableBodyError
from proxy.store.entry import Entry


def send_stored(
    exchange: Exchange, store: Store, entry: Entry, now: float, extra_fields: bytes
) -> Work | None:
    """Send all that takes one write, or return the work that will.

    That raises UnreadableBodyError, with nothing sent unless `exchange.status` is set.
    """
    stored, resident = entry.response, entry.body.resident
    status, head, length, pieces = answer(exchange.request, stored, entry.body.length, now)
    head = b"%bAge: %d\r\n%b" % (head, max(now - stored.born, 0), extra_fields)
    exchange.media_type = stored.media_type
    if resident is not None and len(pieces) == 1 and isinstance(pieces[0], range):
        whole = memoryview(resident)[pieces[0].start : pieces[0].stop]
        exchange.send_head(status, head, length, stored.version, whole)
    elif not pieces:
        exchange.send_head(status, head, length, stored.version)
    else:
        return _stream(exchange, store, entry, Answer(status, head, length, pieces))
    return None


async def send_range(exchange: Exchange, reader: Reader, offsets: range) -> None:
    """It stops early only at the proper end of the body."""
    position = offsets.start
    while position < offsets.stop and (chunk := await reader.read(position, offsets.stop)):
        position += len(chunk)
        if isinstance(chunk, FileSpan):
            await exchange.send_file(chunk)
        else:
            await exchange.send_body(chunk)


async def _stream(exchange: Exchange, store: Store, entry: Entry, planned: Answer) -> None:
    try:
        await store.warm(entry)
        with entry.body.reader() as reader:
            await reader.prepare([piece for piece in planned.pieces if isinstance(piece, range)])
            exchange.send_head(planned.status, planned.head, planned.length, entry.response.version)
            for piece in planned.pieces:
                if isinstance(piece, range):
                    await send_range(exchange, reader, piece)
                else:
                    await exchange.send_body(piece)
    except DamagedBodyError as error:
        if store.remove_damaged(entry, error):
            raise
        raise UnreadableBodyError("it has been evicted") from error
    exchange.end_body()
