"""The names of stored responses. They are part of the on-disk format.

    URL digest                                          a whole response without Vary
    URL digest, variant digest                          a whole response with Vary
    URL digest, variant digest, version, start, stop    a part

A key says all that is needed to tell which others it replaces, so that takes no reading.
"""

from functools import lru_cache
from hashlib import blake2b

from proxy.caching.stored import StoredResponse

MAX_VARIANTS = 64
"""The default for the keys of one URL, parts included."""
URL_KEY_SIZE = 12
_VARIANT_END = URL_KEY_SIZE + 12
_VERSION_END = _VARIANT_END + 8
_START_END = _VERSION_END + 8
KEY_SIZES = frozenset({URL_KEY_SIZE, _VARIANT_END, _START_END + 8})
ABOVE_ANY_SUFFIX = b"\xff" * max(KEY_SIZES)
_NO_VARIANT = bytes(_VARIANT_END - URL_KEY_SIZE)
_UNUSED_DIGEST = blake2b(digest_size=URL_KEY_SIZE)
_MAX_OFFSET = 2**64 - 1


# A request that misses needs it several times.
@lru_cache(maxsize=128)
def url_key(url: bytes) -> bytes:
    digest = _UNUSED_DIGEST.copy()
    digest.update(url)
    return digest.digest()


def entry_key(url: bytes, response: StoredResponse) -> bytes:
    key = url_key(url) + response.variant[: len(_NO_VARIANT)]
    part = response.part
    if part is None:
        return key
    validators = response.headers().only({b"etag", b"last-modified"}).values
    version = b"%d\n%b\n%b" % (
        part.total,
        validators.get(b"etag", b""),
        validators.get(b"last-modified", b""),
    )
    offsets = (min(offset, _MAX_OFFSET).to_bytes(8) for offset in (part.start, part.stop))
    return b"".join(
        [key.ljust(_VARIANT_END, b"\0"), blake2b(version, digest_size=8).digest(), *offsets]
    )


def key_of_whole(key: bytes) -> bytes:
    """The key of the whole response that a part belongs to."""
    return (
        key[:URL_KEY_SIZE] if key[URL_KEY_SIZE:_VARIANT_END] == _NO_VARIANT else key[:_VARIANT_END]
    )


def replaces(new: bytes, old: bytes) -> bool:
    """Parts of a variant stay side by side only if they are of one version and each adds bytes."""
    if key_of_whole(new) != key_of_whole(old):
        return False
    if new[_VARIANT_END:_VERSION_END] != old[_VARIANT_END:_VERSION_END]:
        return True
    start, stop = slice(_VERSION_END, _START_END), slice(_START_END, None)
    return new[start] <= old[start] and new[stop] >= old[stop]
