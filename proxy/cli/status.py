"""`gammaproxy status`."""

from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import click

from proxy.cli.folder import folder_option, on_folder
from proxy.cli.remote import remote_options, remotes, show
from proxy.common.values import approximate_size


@click.command()
@folder_option
@remote_options()
def status(
    cache_dir: str | None,
    admin: str | None,
    admin_token: str | None,
    config: Path | None,
    as_json: bool,
) -> None:
    """Show how a proxy is doing, and how much its cache has saved."""
    if cache_dir is not None:
        answer = on_folder(cache_dir, (), config, bool(admin), {"status": {}})
        show(answer, as_json, lambda: _folder_lines(cache_dir, answer))
    else:
        answer = remotes([admin], admin_token, config)[0].call("GET", "status")
        show(answer, as_json, lambda: _lines(answer))


def _folder_lines(cache_dir: str, answer: dict[str, Any]) -> list[str]:
    title = f"{cache_dir or 'The cache folder'}, {'in use' if answer['in_use'] else 'not in use'}"
    lifetime = answer["lifetime"]
    rows = {
        "requests": f"{lifetime['hits'] + lifetime['misses']:,}, with {lifetime['hits']:,} hits",
        "hit ratio": f"{_ratios(lifetime)} since {_day(lifetime['since'])}",
        "saved": _saved(lifetime),
    }
    if answer["in_use"]:
        return _table(title, rows | _room(answer))
    stored = f"{approximate_size(answer['bytes'])}, {answer['count']:,} objects"
    return _table(title, rows | {"stored": stored})


def _lines(answer: dict[str, Any]) -> list[str]:
    tuning = answer["tuning"]
    model, lru = tuning["model"], tuning["lru"]
    rows = {
        "requests": f"{answer['requests']:,}, with {answer['hits']:,} hits",
        "hit ratio": _ratios(answer) + " since the start",
        "saved": _saved(answer),
        **_in_all(answer),
        **_room(answer),
        "policy": f"{answer['policy']}, for {tuning['objective']}",
        "model": f"h = {model['h']}, β = {model['beta']:.3f}"
        if model
        else tuning["refit"]["reason"],
        **{f"at {each['capacity_factor']:g}× size": _ratios(each) for each in tuning["estimates"]},
        **({"with LRU": _ratios(lru)} if lru else {}),
    }
    title = f"gammaproxy {answer['version']} at {answer['proxy']}, up "
    title += str(timedelta(seconds=int(answer["uptime"])))
    title += ", offline" * answer["offline"] + ", cannot write its disk" * answer["disk_degraded"]
    return _table(title, rows)


def _table(title: str, rows: dict[str, str]) -> list[str]:
    return [title, *(f"  {name:15}{text}" for name, text in rows.items())]


def _saved(totals: dict[str, Any]) -> str:
    saved, fetched, tunnelled = (
        approximate_size(totals[f"bytes_{way}"]) for way in ("saved", "fetched", "tunnelled")
    )
    return f"{saved}, with {fetched} fetched and {tunnelled} tunnelled"


def _in_all(answer: dict[str, Any]) -> dict[str, str]:
    """An older proxy does not give it."""
    if not (lifetime := answer.get("lifetime")):
        return {}
    saved = approximate_size(lifetime["bytes_saved"])
    return {"saved in all": f"{saved} since {_day(lifetime['since'])}"}


def _day(time: float) -> str:
    return f"{datetime.fromtimestamp(time):%F}"


def _room(answer: dict[str, Any]) -> dict[str, str]:
    size, tiers = approximate_size, answer["tiers"]
    rows = {
        tier["tier"]: f"{size(tier['used'])} of {size(tier['capacity'])}, "
        f"{tier['objects']:,} objects"
        for tier in tiers
    }
    if space := answer.get("free_space"):
        rows["free space"] = size(space["free"])
        if space["floor"]:
            rows["free space"] += f"; {size(space['floor'])} is kept free"
        if space["limit"] < tiers[0]["capacity"]:
            rows["free space"] += f", which holds the cache to {size(space['limit'])}"
    return rows


def _ratios(figures: dict[str, Any]) -> str:
    if figures["hit_ratio"] is None:
        return "none"
    return f"{figures['hit_ratio']:.1%} of requests, {figures['byte_hit_ratio'] or 0:.1%} of bytes"
