"""The flags that commands share, made from the settings' declarations."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from proxy.settings.kinds import Flag
from proxy.settings.schema import Settings


def flag_name(key: str) -> str:
    return "--" + key.replace("_", "-")


def settings_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds `--config` and a flag for each setting. One that is not given is None or empty."""
    for key, field in reversed(Settings.model_fields.items()):
        name = flag_name(key)
        flag = next((item for item in field.metadata if isinstance(item, Flag)), None)
        default = ", ".join(field.default) if isinstance(field.default, list) else field.default
        description = f"{field.description}  [default: {default}]" if default else field.description
        extra: dict[str, Any] = {"default": None}
        if flag is None:
            name = f"{name}/--no-{name[2:]}"
        else:
            extra = {"metavar": flag.metavar, "multiple": flag.repeatable}
        command = click.option(name, key, help=description, **extra)(command)
    return click.option(
        "--config",
        type=click.Path(path_type=Path),
        metavar="FILE",
        envvar="GAMMAPROXY_CONFIG",
        help="A TOML file of settings. GAMMAPROXY_* variables override it, and flags both.",
    )(command)
