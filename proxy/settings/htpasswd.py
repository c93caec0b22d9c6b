"""A file of users as Apache's htpasswd writes it. All of this blocks."""

import codecs
from contextlib import suppress
from pathlib import Path

_SCHEMES = ("bcrypt", "apr_md5_crypt", "md5_crypt", "sha256_crypt", "sha512_crypt", "ldap_sha1")
_MAX_FILE_SIZE = 16 * 1024 * 1024
# htpasswd lets bcrypt ignore the rest, where the library refuses it.
_BCRYPT_READS = 72


class Htpasswd:
    def __init__(self, path: Path) -> None:
        """Raises ValueError, with a message that quotes nothing of the file."""
        from passlib.context import CryptContext

        self._context = CryptContext(_SCHEMES)
        self._hashes: dict[bytes, bytes] = {}
        for number, line in enumerate(map(bytes.strip, _read(path).splitlines()), 1):
            if line and not line.startswith(b"#"):
                user, hashed, *_ = *line.split(b":"), b""
                if not (user and self._is_hash(hashed)):
                    raise ValueError(
                        f"{path}: line {number} is not a user with a bcrypt, MD5 or SHA hash; "
                        "make it with `htpasswd -B`"
                    )
                self._hashes.setdefault(user, hashed)
        if not self._hashes:
            raise ValueError(f"{path} names no user, so nobody could use the proxy")

    def check(self, user: bytes, password: bytes) -> bool:
        # An unknown user takes as long as a known one.
        hashed = self._hashes.get(user) or next(iter(self._hashes.values()))
        if self._context.identify(hashed) == "bcrypt":
            password = password[:_BCRYPT_READS]
        try:
            return bool(self._context.verify(password, hashed)) and user in self._hashes
        except ValueError:
            return False

    def _is_hash(self, text: bytes) -> bool:
        with suppress(ValueError):
            return bool(
                self._context.identify(text, resolve=True, required=True).from_string(text).checksum
            )
        return False


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_FILE_SIZE + 1)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > _MAX_FILE_SIZE:
        raise ValueError(f"{path} is over 16 MiB, so it cannot be an htpasswd file")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace").encode()
    return content.removeprefix(codecs.BOM_UTF8)
