"""Where the content of a URL is stored, for `explain` and `purge`. It authorises nothing."""

from proxy.common.values import Address
from proxy.ecosystems.protocols.base import Content
from proxy.fetching.vouching.notes import Notes, with_part


def place_key(name: bytes) -> bytes:
    """Of the note that says where the copy is, for a digest or for a content's own key."""
    return with_part(name, b"place")


async def note_name(notes: Notes, url: bytes, content: Content, source: Address) -> None:
    await notes.write(with_part(url, b"names"), content, source)


async def keys_behind(notes: Notes, url: bytes) -> list[bytes]:
    """Those of the content that it last named, to any caller."""
    if (named := await notes.read(with_part(url, b"names"), Content)) is None:
        return []
    content = named.value
    place = await notes.read(place_key(content.digest), bytes) if content.digest else None
    return [content.key, place.value] if place else [content.key]
