"""What a run says when its command has ended."""

from collections import Counter

from proxy.app.runs import control
from proxy.common.values import approximate_size, printable

_MOST_HOSTS = 3
_UNITS = (("day", 86400), ("hour", 3600), ("minute", 60))


def summary(report: control.Message, intercepts: bool) -> str:
    tallies = Counter[str](report["summary"])
    hits, saved = tallies["hit"] + tallies["refresh"], tallies["hit_bytes"]
    saved += tallies["refresh_bytes"]
    requests, fetched = hits + tallies["miss"], tallies["miss_bytes"]
    lines = [
        f"{_counted(hits, 'hit')} of {_counted(requests, 'request')}, "
        f"{approximate_size(saved)} saved, {approximate_size(fetched)} fetched"
    ]
    if tallies["tunnel"]:
        advice = "--intercept" if intercepts else "--preset packages and --intercept"
        tunnelled = tallies["tunnel_bytes"]
        lines[0] += f"; {approximate_size(tunnelled)} in tunnels not cached (see {advice})"
        if tunnelled > saved + fetched and (hosts := Counter[str](report.get("tunnels", {}))):
            lines.append(_about_tunnels(hosts))
    elif not (requests or tallies["local"]):
        lines[0] += (
            "; no request came to the proxy. If the command did download, "
            "no_proxy or its own proxy settings led it round the cache"
        )
    elif not requests and tallies["local"] == tallies["intercepted"]:
        lines[0] += (
            "; the command connected by HTTPS but sent no request. "
            "It may not trust the CA bundle that SSL_CERT_FILE names"
        )
    if count := tallies["unvalidated"]:
        age = _age(tallies["oldest_seconds"])
        lines.append(
            f"used 1 stored copy that could not be validated, {age} old"
            if count == 1
            else f"used {count} stored copies that could not be validated, up to {age} old"
        )
    return "\n".join(f"gammaproxy: {line}" for line in lines)


def _about_tunnels(hosts: Counter[str]) -> str:
    flags = " ".join(f"--intercept {printable(host)}" for host, _ in hosts.most_common(_MOST_HOSTS))
    others = len(hosts) - _MOST_HOSTS
    rest = f" (and {_counted(others, 'smaller host')})" if others > 0 else ""
    return f"most bytes were tunnelled; to cache them, add {flags}{rest}"


def _age(seconds: int) -> str:
    unit, size = next((each for each in _UNITS if seconds >= 2 * each[1]), ("second", 1))
    return _counted(seconds // size, unit)


def _counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"
