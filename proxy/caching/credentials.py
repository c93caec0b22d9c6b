"""Which of a request's fields may tell its origin who is asking.

Registries have fields of their own for that, such as Private-Token, so this goes by the name.
"""

import re

from proxy.message.request import Request

_CREDENTIAL_NAME = re.compile(
    rb"auth|cookie|token|key|session|secret|passw|credential|csrf|xsrf|art-api"
)
_NO_CREDENTIALS = frozenset(
    {
        # The commonest, which need no search.
        *(b"accept", b"accept-encoding", b"accept-language", b"connection", b"host"),
        *(b"proxy-connection", b"referer", b"user-agent"),
        # The origin never sees it.
        b"proxy-authorization",
        # npm and NuGet send these with anonymous requests too.
        *(b"npm-auth-type", b"npm-session", b"x-nuget-session-id"),
    }
)


def credential_names(request: Request) -> list[bytes]:
    return list(filter(_CREDENTIAL_NAME.search, request.headers.values.keys() - _NO_CREDENTIALS))


def carries_credentials(request: Request) -> bool:
    return any(map(_CREDENTIAL_NAME.search, request.headers.values.keys() - _NO_CREDENTIALS))


def is_authorised_at_registry(request: Request) -> bool:
    """There a token in any field counts as Authorization. Cookies have rules of their own."""
    is_for_registry = request.treatment is not None and request.treatment.verify
    return is_for_registry and any(name != b"cookie" for name in credential_names(request))
