"""`gammaproxy explain`."""

from datetime import datetime
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import click

from proxy.cli.folder import folder_options, on_folder
from proxy.cli.remote import remote_options, remotes, show
from proxy.common.values import approximate_size


@click.command()
@click.argument("url", required=False)
@click.option("--id", "listed", metavar="ID", help="In place of a URL, an id that `list` shows.")
@folder_options
@remote_options()
def explain(
    url: str | None,
    listed: str | None,
    cache_dir: str | None,
    preset: tuple[str, ...],
    admin: str | None,
    admin_token: str | None,
    config: Path | None,
    as_json: bool,
) -> None:
    """Say whether a URL is stored and fresh, and why it was or was not cached."""
    if (url is None) == (listed is None):
        raise click.UsageError("give one of URL and --id")
    asked = {"id": listed} if url is None else {"url": url}
    if cache_dir is not None:
        answer = on_folder(cache_dir, preset, config, bool(admin), {"explain": asked})
    else:
        path = f"explain?{urlencode(asked, errors='replace')}"
        answer = remotes([admin], admin_token, config)[0].call("GET", path)
    show(answer, as_json, lambda: _lines(answer))


def _share_held(variant: dict[str, Any]) -> str:
    """An older proxy does not give the total."""
    total = variant.get("total_bytes")
    return f"{variant['bytes'] / total:.1%} of {approximate_size(total)}" if total else "a part"


def _freshness(variant: dict[str, Any]) -> list[str]:
    return [
        f"fresh for {variant['ttl']} s" if variant["fresh"] else "stale",
        "by a rule" if variant["by_rule"] else variant["cache_control"],
    ]


def _lines(answer: dict[str, Any]) -> list[str]:
    lines = [answer["url"], f"  {answer['summary']}"]
    if answer["key"] != answer["url"]:
        lines.append(f"  A rule stores it as {answer['key']}")
    for variant in answer["variants"]:
        facts = [
            f"{variant['status']}, {approximate_size(variant['bytes'])}",
            variant["media_type"],
            variant["partial"] and _share_held(variant),
            f"{variant['age']} s old",
            *([] if variant.get("by_protocol") else _freshness(variant)),
            variant["vary"] and f"varies by {' '.join(variant['vary'])}",
        ]
        lines.append("  - " + ", ".join(filter(None, facts)))
    if miss := answer["last_miss"]:
        when = datetime.fromtimestamp(miss["time"])
        lines.append(f"  Last miss, {when:%F %T}: {miss['explanation']}")
    return lines
