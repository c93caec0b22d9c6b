"""The `gammaproxy` command."""

from importlib import import_module

import click

from proxy import __version__

_COMMANDS = (
    "serve",
    "run",
    "status",
    "list",
    "explain",
    "purge",
    "ca",
    "check",
    "simulate",
    "fit",
    "generate",
)
# A module named `list` would hide the built-in here.
_OTHER_NAMES = {"list": "listing"}


class _LazyGroup(click.Group):
    """Each command is in the module of its name, and pays for no other's imports."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        # An unknown name loads them all, so that Click can suggest the nearest.
        for name in [cmd_name] if cmd_name in _COMMANDS else _COMMANDS:
            own_name = _OTHER_NAMES.get(name, name)
            self.add_command(getattr(import_module(f"{__name__}.{own_name}"), own_name))
        return super().get_command(ctx, cmd_name)


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="gammaproxy")
def main() -> None:
    """A caching HTTP forward proxy. Start with `gammaproxy serve`."""
