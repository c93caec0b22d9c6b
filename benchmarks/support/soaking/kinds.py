"""The kinds of traffic. To add one, give it an entry here, and an answerer if it needs its own."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from support.soaking import churn, downloads, ranges, uploads
from support.soaking.downloads import leaving, pausing, pausing_long, quick, slow

# By the first segment of the path.
ANSWERERS = {
    "churn": churn.answer,
    "download": downloads.answer,
    "upload": uploads.answer,
    "ranges": ranges.answer,
}


class Kind(NamedTuple):
    clients: int
    ask: Callable
    """Makes one request with a client, and names the outcome or raises ProxyError."""


def _downloads(endings, paces, **more):
    return partial(downloads.ask, endings=endings, paces=paces, **more)


_CLOSES = ["closes", "closes-unannounced"]
_ENDS_WELL = ["stays", *_CLOSES]

KINDS = {
    "churn": Kind(16, churn.ask),
    "tls-close": Kind(4, _downloads(_CLOSES, [quick, slow, slow], schemes=["https"])),
    "dying": Kind(2, _downloads(["dies"], [quick, slow, pausing])),
    "slow": Kind(3, _downloads(_ENDS_WELL, [slow])),
    "pausing": Kind(3, _downloads(_ENDS_WELL, [pausing])),
    "long-pause": Kind(3, _downloads(_ENDS_WELL, [pausing_long])),
    "leaving": Kind(2, _downloads(_ENDS_WELL, [leaving])),
    "refused-upload": Kind(1, partial(uploads.ask, then="hangs-up", statuses=[200, 401, 413, 503])),
    "accepted-upload": Kind(1, partial(uploads.ask, then="reads-on", statuses=[200, 202, 403])),
    "ranges": Kind(3, ranges.ask),
}
