"""Commands that take every setting as a flag. The flags come from the settings' declarations."""

from collections.abc import Container, Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from proxy.settings.kinds import Flag
from proxy.settings.schema import SECTIONS, Settings

_EPILOG = """Write sizes like 200GiB, and durations like 30s, 5m or 1d. Every repeatable flag but
--rules also takes a list with commas. Each flag can be a variable or a line of the settings file
too: --cache-dir is GAMMAPROXY_CACHE_DIR, or cache_dir."""


def flag_name(key: str) -> str:
    return "--" + key.replace("_", "-")


class SettingsCommand(click.Command):
    """Its callback gets `config` and each setting. One that is not given is None or empty."""

    def __init__(
        self,
        *args: Any,
        everyday: Sequence[str],
        hidden: Container[str] = (),
        own_help: Mapping[str, str] | None = None,
        **kwargs: Any,
    ) -> None:
        """The help begins with `everyday`. `own_help` is for what means something else here."""
        super().__init__(*args, **kwargs)
        self.epilog, self._everyday = _EPILOG, everyday
        self.params.append(
            click.Option(
                ["--config"],
                type=click.Path(path_type=Path),
                metavar="FILE",
                envvar="GAMMAPROXY_CONFIG",
                help="A TOML file of settings. Variables and flags override it.",
            )
        )
        for key in Settings.model_fields:
            option = _option_for(key)
            option.help, option.hidden = (own_help or {}).get(key, option.help), key in hidden
            self.params.append(option)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records = {
            option.name: record
            for option in self.get_params(ctx)
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx))
        }
        no_settings = [key for key in records if key not in Settings.model_fields]
        section = [records.pop(key) for key in (*self._everyday, *no_settings)]
        sections = {"Everyday options": section}
        for key in Settings.model_fields:
            if key in SECTIONS:
                section = sections[SECTIONS[key]] = []
            if key in records:
                section.append(records[key])
        for heading, rows in sections.items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows, col_max=26)


def _option_for(key: str) -> click.Option:
    field, name = Settings.model_fields[key], flag_name(key)
    flag = next((item for item in field.metadata if isinstance(item, Flag)), None)
    default = ", ".join(field.default) if isinstance(field.default, list) else field.default
    notes = [f"default: {'on' if default is True else default}"] if default else []
    extra: dict[str, Any] = {"default": None}
    if flag is None:
        name = f"{name}/--no-{name[2:]}"
    else:
        extra = {"metavar": flag.metavar, "multiple": flag.repeatable}
        notes += ["repeatable"] * flag.repeatable
    description = f"{field.description}  [{'; '.join(notes)}]" if notes else field.description
    return click.Option([name, key], help=description, **extra)
