"""`gammaproxy check`."""

import json
from pathlib import Path

import click

from proxy.cli.loading import load_settings
from proxy.cli.options import SettingsCommand


@click.command(cls=SettingsCommand, everyday=())
def check(config: Path | None, **flags: object) -> None:
    """Validate the settings and print those in force, as TOML.

    It takes the flags of `serve`.
    """
    settings, sources, _ = load_settings(config, flags)
    for key, value in settings.model_dump().items():
        line = f"{key} = {_as_toml(value)}"
        click.echo(f"{line:<40}  # from {sources[key]}" if key in sources else line)


def _as_toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_as_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        return "[\n" + "".join(f"    {_as_toml(item)},\n" for item in value) + "]"
    # For strings, numbers, booleans and lists of them, JSON is TOML.
    return json.dumps(value, ensure_ascii=False)
