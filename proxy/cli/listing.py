"""`gammaproxy list`."""

import json
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlencode

import click
import msgspec

from proxy.cli.folder import folder_options, on_folder, usual_folder
from proxy.cli.loading import load_settings
from proxy.cli.remote import NobodyThereError, remote_options, remotes
from proxy.common.values import approximate_size, printable

USUAL_ROWS = 50
MOST_HOSTS = 20
# The most that a proxy sorts for us.
_LARGEST_PAGE = 1000
_LINES_PER_WRITE = 1000


class _Listing(NamedTuple):
    lines: list[bytes]
    """The objects in JSON, largest first. As text, a million of them fit in memory."""
    objects: int
    size: int
    hosts: list[dict[str, Any]]
    notes_size: int = 0


class _Sized(msgspec.Struct, gc=False):
    bytes: int
    host: str


@click.command("list")
@click.option("--prefix", metavar="URL", help="Only URLs that start with this.")
@click.option("--host", metavar="HOST", help="Only this host, with its port if it has one.")
@click.option("--search", metavar="WORDS", help="Only URLs that contain all of these.")
@click.option(
    "--limit",
    type=click.IntRange(min=0),
    metavar="N",
    help=f"Show the N largest; 0 for all.  [default: {USUAL_ROWS}, or all with --json]",
)
@folder_options
@remote_options()
def listing(
    limit: int | None,
    cache_dir: str | None,
    preset: tuple[str, ...],
    admin: str | None,
    admin_token: str | None,
    config: Path | None,
    as_json: bool,
    **filters: str | None,
) -> None:
    """Show what is stored, largest first, and the space by host."""
    limit = (0 if as_json else USUAL_ROWS) if limit is None else limit
    asked: dict[str, object] = {name: text for name, text in filters.items() if text is not None}
    is_page = 0 < limit <= _LARGEST_PAGE
    if is_page:
        asked["limit"] = limit
    if cache_dir is None:
        remote, query = remotes([admin], admin_token, config)[0], urlencode(asked, errors="replace")
        try:
            answer = (
                remote.call("GET", f"objects?{query}")
                if is_page
                else {"lines": remote.lines(f"objects.jsonl?{query}")}
            )
        except NobodyThereError:
            # Users of `run` have no admin port.
            is_named = admin or load_settings(config, {}, only=("admin",)).sources
            if is_named or (folder := usual_folder(config)) is None:
                raise
            click.echo(f"No proxy answers at {remote.address}, so this is {folder}.", err=True)
            cache_dir = str(folder)
    if cache_dir is not None:
        errand: dict[str, object] = {"page" if is_page else "lines": asked}
        answer = on_folder(cache_dir, preset, config, bool(admin), errand, "packages")
    found = _of_page(answer) if is_page else _of_lines(answer["lines"], limit)
    _write(_as_json(found.lines) if as_json else map(printable, _as_text(found, filters)))


def _of_page(page: dict[str, Any]) -> _Listing:
    lines = list(map(msgspec.json.encode, page["objects"]))
    return _Listing(lines, page["count"], page["bytes"], page["hosts"], page["notes"]["bytes"])


def _of_lines(lines: list[bytes], limit: int) -> _Listing:
    decode = msgspec.json.Decoder(_Sized).decode
    hosts: dict[str, dict[str, Any]] = {}
    for each in map(decode, lines):
        tally = hosts.setdefault(each.host, {"host": each.host, "bytes": 0, "count": 0})
        tally["bytes"] += each.bytes
        tally["count"] += 1
    lines.sort(key=lambda line: -decode(line).bytes)
    by_size = sorted(hosts.values(), key=lambda tally: -tally["bytes"])
    return _Listing(lines[: limit or None], len(lines), sum(h["bytes"] for h in by_size), by_size)


def _as_json(lines: list[bytes]) -> Iterator[str]:
    yield "["
    for number, line in enumerate(lines, 1):
        yield f"  {line.rstrip().decode()}{',' * (number < len(lines))}"
    yield "]"


def _as_text(found: _Listing, filters: dict[str, str | None]) -> Iterator[str]:
    size = approximate_size
    if not found.objects:
        yield "Nothing that is stored matches." if any(filters.values()) else "Nothing is stored."
        return
    yield f"{'SIZE':>10}  {'AGE':>7}  URL"
    for each in map(json.loads, found.lines):
        notes = [
            each["bytes"] < each["total_bytes"] and f"part of {size(each['total_bytes'])}",
            each["status"] != 200 and f"status {each['status']}",
            # Such a URL cannot be typed into `explain` or `purge`.
            each["url"].endswith("?") and f"--id {each['id']}",
        ]
        note = f"  ({', '.join(filter(None, notes))})" * any(notes)
        yield f"{size(each['bytes']):>10}  {_age(each['age']):>7}  {each['url']}{note}"
    if rest := found.objects - len(found.lines):
        yield f"{'':21}and {rest:,} more; --limit 0 shows all"
    yield from ("", f"{'SIZE':>10}  {'OBJECTS':>7}  HOST")
    rows = [(each["bytes"], each["count"], each["host"]) for each in found.hosts[:MOST_HOSTS]]
    if others := found.objects - sum(row[1] for row in rows):
        rows.append((found.size - sum(row[0] for row in rows), others, "other hosts"))
    for held, count, name in [*rows, (found.size, found.objects, "in all")]:
        yield f"{size(held):>10}  {count:>7,}  {name}"
    if found.notes_size:
        yield f"{size(found.notes_size):>10}{'':11}more in answers kept for outages"


def _age(seconds: int) -> str:
    units = (("d", 86400), ("h", 3600), ("min", 60))
    unit, length = next((each for each in units if seconds >= 2 * each[1]), ("s", 1))
    return f"{seconds // length} {unit}"


def _write(lines: Iterable[str]) -> None:
    remaining = iter(lines)
    while some := list(islice(remaining, _LINES_PER_WRITE)):
        click.echo("\n".join(some))
