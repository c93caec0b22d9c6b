"""Where a log's tunnels went, and the flags that would let the proxy cache what is in them."""

import re
from fnmatch import fnmatchcase
from importlib.resources import files

from proxy.common.values import Address, approximate_size, parse_address
from proxy.rules.preset import load_preset
from proxy.traces.reports.words import paragraph, shortened
from proxy.traces.skipped import TUNNELS, Skipped

# From this share of a log's bytes on, tunnels are worth a look.
MUCH = 0.25
_HOSTS_SHOWN = 5
_HTTPS_PORTS = (443, 8443)
# The flags are pasted into a shell, and a client chose the name.
_SAFE_HOST = re.compile(r"[a-z0-9][a-z0-9._-]{0,252}")


def tunnel_advice(skipped: Skipped, log_bytes: int) -> list[str]:
    tunnelled = skipped.of(TUNNELS).bytes
    if not skipped.tunnels or tunnelled < MUCH * log_bytes:
        return []
    lines = paragraph(
        f"Tunnels carried {tunnelled / log_bytes:.1%} of the log's bytes.",
        "Nothing in a tunnel is cached, and a log cannot show how much of it repeats.",
        "The top hosts are:",
    )
    flags: dict[str, None] = {}
    for target, size in skipped.tunnels.most_common(_HOSTS_SHOWN):
        lines.append(f"{size / log_bytes:>8.1%} {approximate_size(size):>11}  {shortened(target)}")
        if flag := _flag_for(target):
            flags[flag] = None
    if flags:
        lines += paragraph(
            "To cache them, have the clients trust the proxy's CA (`gammaproxy ca` says how), add",
            "these flags to `serve`, and then simulate its log:",
        )
        lines.append("  " + " ".join(sorted(flags, key=lambda flag: "--preset" not in flag)))
    return lines


def _flag_for(target: str) -> str | None:
    try:
        address = parse_address(target if ":" in target else f"{target}:443")
    except ValueError:
        return None
    if address.port not in _HTTPS_PORTS or not _SAFE_HOST.fullmatch(address.host):
        return None
    if preset := _preset_for(address):
        return f"--preset {preset}"
    return f"--intercept {address.host if address.port == 443 else address}"


def _preset_for(address: Address) -> str | None:
    for name in sorted(file.name for file in (files("proxy.rules") / "presets").iterdir()):
        preset = load_preset(name.removesuffix(".toml"))
        for pattern in preset.intercept:
            is_named = any(fnmatchcase(address.host, glob) for glob in pattern.globs)
            if is_named and pattern.port in (None, address.port):
                return preset.name
    return None
