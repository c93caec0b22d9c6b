"""What the commands share that work on a cache folder, whether or not a process holds it."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from proxy.cli.errors import InputError
from proxy.cli.loading import load_settings
from proxy.common.values import printable
from proxy.rules.preset import load_preset

_SETTINGS = ("cache_dir", "preset", "rules", "intercept", "log_query")


def folder_options(command: Callable[..., None]) -> Callable[..., None]:
    preset = "With --cache-dir, the preset to go by if no process holds the folder."
    command = click.option("--preset", metavar="NAME", multiple=True, help=preset)(command)
    return folder_option(command)


def folder_option(command: Callable[..., None]) -> Callable[..., None]:
    where = "Work on this cache folder, in place of an admin address."
    return click.option("--cache-dir", metavar="DIR", help=where)(command)


def usual_folder(config: Path | None) -> Path | None:
    """That of the settings, if it holds a cache."""
    folder = load_settings(config, {}, only=("cache_dir",)).settings.cache_dir
    return folder if folder and os.path.isdir(folder / "store") else None  # noqa: PTH112


def on_folder(
    cache_dir: str,
    preset: tuple[str, ...],
    config: Path | None,
    has_admin: bool,
    errand: dict[str, object],
    usual_preset: str = "",
) -> dict[str, Any]:
    """`usual_preset` counts if no other is given. The errand "lines" gives them under that name."""
    # The store and the event loop would slow the commands that only talk to an admin port.
    from proxy.launch.errands import run_errand
    from proxy.launch.session import NoProxyError

    if has_admin:
        raise click.UsageError("give only one of --cache-dir and --admin")
    flags = {"cache_dir": cache_dir, "preset": preset}
    settings = load_settings(config, flags, only=_SETTINGS).settings
    if usual_preset and not settings.preset:
        settings = settings.model_copy(update={"preset": (load_preset(usual_preset),)})
    if settings.cache_dir is None:
        raise InputError("this user has no cache folder; name one with --cache-dir")
    try:
        answer = run_errand(settings.cache_dir, settings, errand)
    except NoProxyError as error:
        raise click.ClickException(str(error)) from None
    if "error" in answer:
        raise (InputError if answer["mistake"] else click.ClickException)(
            printable(answer["error"])
        )
    result: dict[str, Any] = answer if "lines" in errand else answer["result"]
    return result
