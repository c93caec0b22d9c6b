"""The fields that mark a response as the proxy's own making, and say why."""


def proxy_status(error: bytes) -> bytes:
    """`error` is one of the types in RFC 9209 2.3."""
    return b"Proxy-Status: gammaproxy; error=%b\r\n" % error


def generated(detail: bytes, error: bytes) -> bytes:
    """If the origin was not asked. RFC 9211 would leave out Cache-Status, but scripts read it."""
    return b"Cache-Status: gammaproxy; detail=%b\r\n%b" % (detail, proxy_status(error))
