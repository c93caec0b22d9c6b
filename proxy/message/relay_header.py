"""The PROXY protocol, versions 1 and 2, by which a load balancer names the real client."""

import re
from ipaddress import ip_address

from proxy.message.errors import BadRequestError

_TEXT_START = b"PROXY "
_TEXT = re.compile(rb"PROXY (?:UNKNOWN.*|TCP[46] (\S+) \S+ [0-9]{1,5} [0-9]{1,5})")
_MAX_TEXT = 107
_BINARY_START = b"\r\n\r\n\0\r\nQUIT\n"
_BINARY_HEAD = 16
_LOCAL, _RELAYED = 0x20, 0x21
_ADDRESS_SIZES = {0x11: 4, 0x21: 16}
_MALFORMED = "The PROXY protocol's header is malformed."


def take_relay_header(buffer: bytearray) -> str | None:
    """Removes the header, and gives the client's address. None until the header is whole.

    It is empty if the header names no client, as for the balancer's own health check.
    """
    if _TEXT_START.startswith(buffer[: len(_TEXT_START)]):
        return _take_text(buffer)
    if _BINARY_START.startswith(buffer[: len(_BINARY_START)]):
        return _take_binary(buffer)
    raise BadRequestError(
        "Connections from this address must begin with the PROXY protocol's header "
        "(the proxy_protocol_from setting)."
    )


def _take_text(buffer: bytearray) -> str | None:
    end = buffer.find(b"\r\n", 0, _MAX_TEXT)
    if end < 0 and len(buffer) < _MAX_TEXT:
        return None
    if end < 0 or not (match := _TEXT.fullmatch(bytes(buffer[:end]))):
        raise BadRequestError(_MALFORMED)
    del buffer[: end + 2]
    try:
        return str(ip_address(match[1].decode())) if match[1] else ""
    except ValueError:
        raise BadRequestError(_MALFORMED) from None


def _take_binary(buffer: bytearray) -> str | None:
    end = _BINARY_HEAD + int.from_bytes(buffer[_BINARY_HEAD - 2 : _BINARY_HEAD])
    if len(buffer) < end:
        return None
    command, family = buffer[len(_BINARY_START) : _BINARY_HEAD - 2]
    size = _ADDRESS_SIZES.get(family, 0) if command == _RELAYED else 0
    if command not in (_LOCAL, _RELAYED) or end < _BINARY_HEAD + 2 * size:
        raise BadRequestError(_MALFORMED)
    source = bytes(buffer[_BINARY_HEAD : _BINARY_HEAD + size])
    del buffer[:end]
    return str(ip_address(source)) if source else ""
