"""`gammaproxy status`."""

from datetime import timedelta
from pathlib import Path
from typing import Any

import click

from proxy.cli.remote import remote_options, remotes, show
from proxy.common.values import approximate_size


@click.command()
@remote_options()
def status(admin: str | None, admin_token: str | None, config: Path | None, as_json: bool) -> None:
    """Show how a running proxy is doing."""
    answer = remotes([admin], admin_token, config)[0].call("GET", "status")
    show(answer, as_json, lambda: _lines(answer))


def _lines(answer: dict[str, Any]) -> list[str]:
    tuning, size = answer["tuning"], approximate_size
    model, lru = tuning["model"], tuning["lru"]
    rows = {
        "requests": f"{answer['requests']:,}, with {answer['hits']:,} hits",
        "hit ratio": _ratios(answer) + " since the start",
        "saved": f"{size(answer['bytes_saved'])}, with {size(answer['bytes_fetched'])} fetched "
        f"and {size(answer['bytes_tunnelled'])} tunnelled",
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
    return [title, *(f"  {name:15}{text}" for name, text in rows.items())]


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
