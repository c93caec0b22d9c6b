"""`gammaproxy purge`."""

from pathlib import Path
from typing import Any

import click

from proxy.cli.folder import folder_options, on_folder
from proxy.cli.remote import remote_options, remotes, show


@click.command()
@click.argument("url", required=False)
@click.option("--prefix", metavar="URL", help="Every URL that starts with this.")
@click.option("--host", metavar="HOST", help="All that `list` shows under this host.")
@click.option("--id", "listed", metavar="ID", help="The URL that `list` shows with this id.")
@click.option("--all", "everything", is_flag=True, help="Everything.")
@folder_options
@remote_options(several=True)
def purge(
    url: str | None,
    prefix: str | None,
    host: str | None,
    listed: str | None,
    everything: bool,
    cache_dir: str | None,
    preset: tuple[str, ...],
    admin: tuple[str, ...],
    admin_token: str | None,
    config: Path | None,
    as_json: bool,
) -> None:
    """Remove objects from a running proxy or a cache folder, with all their variants."""
    given = {"url": url, "prefix": prefix, "host": host, "id": listed, "all": everything or None}
    asked = {key: value for key, value in given.items() if value is not None}
    if len(asked) != 1:
        raise click.UsageError("give one of URL, --prefix, --host, --id and --all")
    if cache_dir is not None:
        # Without the preset, a mirror's URL would miss the key that its file is stored under.
        purged = on_folder(cache_dir, preset, config, bool(admin), {"purge": asked}, "packages")
        lines = [f"{cache_dir}: purged {purged['purged']:,}"]
        show([{"cache_dir": cache_dir, **purged}], as_json, lambda: lines)
        return
    results: list[dict[str, Any]] = []
    failures = []
    # A node that is down must not keep the others from being purged.
    for remote in remotes(admin, admin_token, config):
        try:
            results.append({"admin": str(remote.address), **remote.call("POST", "purge", asked)})
        except click.ClickException as error:
            failures.append(error)
    if results:
        show(results, as_json, lambda: [f"{r['admin']}: purged {r['purged']:,}" for r in results])
    for failure in failures[:-1]:
        failure.show()
    if failures:
        raise failures[-1]
