"""Where a common or combined log names its virtual host. Neither format has a place for one."""

import re
from functools import lru_cache

from proxy.traces.errors import shown
from proxy.traces.formats.log import HOST_NAME, QUOTED
from proxy.traces.formats.names import role_of

_SITE = re.compile(r"([\w.*-]+|\[[\da-fA-F:.]+\]):\d+|([\w.*-]*[A-Za-z][\w.-]*)")
_MAX_SITE = 260
_MAX_ADDED = 2000
_REFERRER_AND_AGENT = re.compile(rf" {QUOTED} {QUOTED}(?!\S)")
# A label, and a value with or without quotes. What follows the colon of `host:80` is no value.
_FIELD = re.compile(rf'(?:([A-Za-z][\w-]{{0,40}})(?:=|:(?![\d/])))?(?:{QUOTED}|([^\s"]+))')
# As a host without a dot is written, but a scheme, a cache's result or a request's id too.
_BARE_NAME = re.compile(r"(?!https?$|[\da-f-]{8,}$)[a-z][a-z\d-]{1,62}(?::\d{1,5})?")


@lru_cache(maxsize=16_384)
def site_and_client(start: str) -> tuple[str, str]:
    """From what stands before the date: client, identity and user, and perhaps a virtual host."""
    first, second, *rest = *(word.strip('"') or "-" for word in start.split()), "-", "-"
    if second == "-":
        is_after_user = len(rest) == 4 and rest[0] == "-" and HOST_NAME.fullmatch(rest[1])
        return _without_port(rest[1]) if is_after_user else "", first
    if len(rest) >= 4:
        # The first word may also be the start of a list of forwarded addresses.
        site = _without_port(first)
        return site, second if site or first in ("-", "_") else first
    # lighttpd has the host in place of the identity.
    return _without_port(second) if HOST_NAME.fullmatch(second) else "", first


class AddedFields:
    """Finds the host among the fields that were added to the end of a file's lines.

    A wrong host would split one object into several, so it is taken only from a field that is
    labelled as one, or that alone looks like one.
    """

    def __init__(self) -> None:
        self.used = ""
        self._doubt = ""

    def site_in(self, end: str, start: str) -> str:
        """`end` follows the size, and `start` stands before the date."""
        usual = _REFERRER_AND_AGENT.match(end)
        if not (added := end[usual.end() :] if usual else end):
            return ""
        labelled, names, bare = _candidates(added[:_MAX_ADDED])
        # The client's or the user's name may be logged twice.
        names = [name for name in names if name not in start.split()]
        sites = {_without_port(name).lower() for name in ([labelled] if labelled else names)}
        if len(sites) == 1:
            site = sites.pop()
            if site and not self.used:
                self.used = f"the host from the end of the line, such as {shown(site)}"
            return site
        self._doubt = self._doubt or " or ".join(map(shown, (names or bare)[:3]))
        return ""

    def warnings(self) -> list[str]:
        warning = (
            f"{self._doubt} at the end of a line may be a virtual host, but was not read as one, "
            "so equal paths on such hosts count as one object. Log the host as the first field, "
            "or as host=NAME"
        )
        return [warning] if self._doubt else []


@lru_cache(maxsize=4096)
def _candidates(added: str) -> tuple[str, list[str], list[str]]:
    """The value that is labelled as the host, and the unlabelled ones that are or may be hosts."""
    labelled, names, bare = [], [], []
    for label, quoted, word in _FIELD.findall(added):
        if not label and "=" in quoted and (within := _FIELD.fullmatch(quoted)) and within[1]:
            label, quoted = within[1], within[3] or ""
        value = quoted or word.strip("[](),;")
        if label:
            if (role := role_of(label)) and role[0] == "host" and value.strip("-_"):
                labelled.append((role[1], value))
        elif HOST_NAME.fullmatch(value) or value.partition(":")[0] == "localhost":
            names.append(value)
        elif _BARE_NAME.fullmatch(value):
            bare.append(value)
    return min(labelled)[1] if labelled else "", names, bare


def _without_port(word: str) -> str:
    match = _SITE.fullmatch(word) if len(word) <= _MAX_SITE else None
    return match[1] or match[2] if match else ""
