"""Applies the rules to a request. For each action, the first matching rule to give it decides."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from posixpath import normpath
from typing import Any
from urllib.parse import unquote_to_bytes

from proxy.message.request import Request
from proxy.message.target import Origin
from proxy.message.treatment import Treatment
from proxy.rules.hosts import HostPattern, any_matches
from proxy.rules.rule import Globs, Rule

FOREVER = float(2**31)


class Rulebook:
    def __init__(
        self, rules: Sequence[Rule], allow: Sequence[HostPattern], deny: Sequence[HostPattern]
    ) -> None:
        self.is_empty = not (rules or allow or deny)
        self._rules, self._allow, self._deny = rules, allow, deny
        self._for_origin = lru_cache(maxsize=1024)(self._find_for_origin)

    def apply(self, request: Request) -> Request | None:
        """The request with its cache key and treatment. None if it is denied."""
        rules = self._for_origin(request.origin)
        if rules is None:
            return None
        rules = _matching(rules, request)
        if not rules or _first(rules, "deny"):
            return None if rules else request
        freshness = next((rule for rule in rules if rule.decides_freshness), Rule({}))
        treatment = Treatment(
            never_cache=bool(freshness.never_cache),
            lifetime=FOREVER if freshness.immutable else freshness.lifetime,
            immutable=bool(freshness.immutable),
            max_stale=_first(rules, "max_stale"),
            follow_redirects=bool(_first(rules, "follow_redirects")),
            collapse=_first(rules, "collapse") is not False,
            verify=bool(_first(rules, "verify")),
            ignore_no_cache=bool(_first(rules, "ignore_no_cache")),
            optional=bool(_first(rules, "optional")),
            protocols=tuple([rule.protocol for rule in rules if rule.protocol]),
        )
        if treatment.ignore_no_cache:
            request = _without_no_store(request)
        return replace(request, url=_cache_key(request, rules), treatment=treatment)

    def denies_some_requests_to(self, origin: Origin) -> bool:
        rules = self._for_origin(origin)
        return rules is None or any(rule.deny for rule in rules)

    def _find_for_origin(self, origin: Origin) -> list[Rule] | None:
        if any_matches(self._deny, origin) or (
            self._allow and not any_matches(self._allow, origin)
        ):
            return None
        return [rule for rule in self._rules if any_matches(rule.host, origin)]


def _matching(rules: list[Rule], request: Request) -> list[Rule]:
    """A CONNECT has no path, so only rules without one apply to it."""
    if not rules:
        return rules
    path, agent = _plain_path(request.path), request.headers.values.get(b"user-agent", b"")
    return [
        rule
        for rule in rules
        if (rule.path is None or (path and rule.path.match(path)))
        and (rule.user_agent is None or rule.user_agent.match(agent))
    ]


def _plain_path(target: bytes) -> bytes:
    """As an origin would read it, so that no other spelling gets round a rule."""
    path = unquote_to_bytes(target.partition(b"?")[0])
    if b"/." not in path and b"//" not in path:
        return path
    is_folder = path.endswith((b"/", b"/.", b"/.."))
    return normpath(b"/" + path.lstrip(b"/")).rstrip(b"/") + b"/" * is_folder


def _first(rules: list[Rule], action: str) -> Any:
    return next((value for rule in rules if (value := getattr(rule, action)) is not None), None)


def _without_no_store(request: Request) -> Request:
    """Maven 3.9 says it with every request. It gives way to no-cache, which the rule limits."""
    if b"no-store" not in request.headers.tokens(b"cache-control"):
        return request
    headers = request.headers.without({b"cache-control"}).plus((b"Cache-Control", b"no-cache"))
    return replace(request, headers=headers)


def _cache_key(request: Request, rules: list[Rule]) -> bytes:
    url = request.url
    for rule in rules:
        if rule.same_as is not None and request.path.startswith(rule.root):
            url = b"%b://%b%b" % (
                request.origin.scheme,
                rule.same_as,
                request.path[len(rule.root) :],
            )
            break
    dropped: Globs | None = _first(rules, "drop_query")
    if dropped is None or b"?" not in url:
        return url
    url, _, query = url.partition(b"?")
    kept = [pair for pair in query.split(b"&") if not dropped.match(pair.partition(b"=")[0])]
    return url + b"?" + b"&".join(kept) if kept else url
