"""Which certificates origins may show."""

import ssl
from pathlib import Path


def origin_tls(ca_file: Path | None, more_roots: str) -> ssl.SSLContext:
    """The system's CAs, and these. This blocks, and raises OSError."""
    tls = ssl.create_default_context()
    # Python 3.13 turns this on. It refuses private CAs that curl and browsers accept.
    tls.verify_flags &= ~ssl.VERIFY_X509_STRICT
    # As in curl and Python 3.13, a trusted certificate need not be a root.
    tls.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    tls.set_alpn_protocols(["http/1.1"])
    if ca_file is not None:
        tls.load_verify_locations(ca_file)
    if more_roots:
        tls.load_verify_locations(cadata=more_roots)
    return tls
