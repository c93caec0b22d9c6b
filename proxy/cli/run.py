"""`gammaproxy run`."""

import os
import sys
from contextlib import ExitStack
from pathlib import Path

import click

from proxy.app.runs import control
from proxy.cli.errors import InputError
from proxy.cli.loading import Loaded, load_settings, warn
from proxy.cli.options import SettingsCommand, flag_name
from proxy.launch.command import run_command, signals_held
from proxy.launch.environment import for_command, inherited_settings, named_roots, temporary_folder
from proxy.launch.session import NoProxyError, Session
from proxy.launch.summary import summary
from proxy.observe.log_writer import LogWriter
from proxy.settings.schema import Settings

_NOT_FOUND, _NOT_EXECUTABLE = 127, 126
# In a file or the environment these are meant for `serve`, and a run would collide with that.
_ONLY_AS_FLAGS = ("listen", "admin", "access_log")


@click.command(
    cls=SettingsCommand,
    context_settings={"allow_interspersed_args": False},
    everyday=("preset", "intercept", "cache_dir", "disk", "offline", "access_log"),
    hidden=("admin", "admin_token", "transparent", "transparent_exempt"),
    own_help={
        "listen": "The proxy's address, if not a free port on 127.0.0.1.",
        "access_log": "Write a Squid-format log to this file, or to standard output for -.",
    },
)
@click.argument("command", nargs=-1, required=True, metavar="-- COMMAND...")
def run(config: Path | None, command: tuple[str, ...], **flags: object) -> None:
    """Run one command through the cache, and exit with its status.

    \b
      gammaproxy run --preset packages -- pip install requests

    The command gets a proxy on a free port, and environment variables that make it use that proxy
    and trust its certificates. The cache is kept for the next run. There is no dashboard.
    """
    loaded = load_settings(config, flags, only=Settings.model_fields.keys() - {"transparent"})
    for key in _ONLY_AS_FLAGS:
        if flags[key] is None:
            loaded.typed.pop(key, None)
    if "admin" in loaded.typed:
        warn("ignoring --admin: a run has no admin port")
    if flags["transparent"]:
        warn("ignoring --transparent: only `gammaproxy serve` opens such a port")
    settings, roots, log = loaded.settings, named_roots(os.environ), None

    def on_message(message: control.Message) -> None:
        if "warning" in message:
            warn(message["warning"])
        elif "log" in message and log is not None:
            log.write(message["log"].encode())

    session = Session(on_message)
    try:
        session.open(_hello(loaded, roots), settings.cache_dir if settings.disk else None)
    except NoProxyError as error:
        raise click.ClickException(str(error)) from None
    if ignored := session.granted["ignored"]:
        warn(f"ignoring {', '.join(map(flag_name, ignored))}: another process has the cache open")
    with ExitStack() as stack:
        with signals_held():
            session.start_listening()
            try:
                if "access_log" in loaded.typed:
                    log = LogWriter(settings.access_log)
                    stack.callback(log.close)
                folder = Path(stack.enter_context(temporary_folder()))
                trusted = session.granted["ca"] and roots + session.granted["ca"]
                environment = for_command(os.environ, session.granted["url"], trusted, folder)
            except OSError as error:
                raise click.ClickException(
                    f"cannot write {error.filename}: {error.strerror}"
                ) from None
            try:
                status = run_command(command, environment)
            except (OSError, ValueError) as error:
                session.close()
                click.echo(
                    f"Error: cannot run {command[0]!r}: {getattr(error, 'strerror', error)}",
                    err=True,
                )
                sys.exit(_NOT_FOUND if isinstance(error, FileNotFoundError) else _NOT_EXECUTABLE)
        if report := session.close():
            click.echo(summary(report, bool(trusted)), err=True)
    sys.exit(status)


def _hello(loaded: Loaded, roots: str) -> bytes:
    """Paths are made absolute, for a process in another folder."""
    settings, typed, warnings = loaded.settings, dict(loaded.typed), list[str]()
    for key in {*typed, "cache_dir"}:
        if isinstance(path := getattr(settings, key), Path):
            typed[key] = str(path.absolute())
    # This process writes the log.
    if "access_log" in typed:
        typed["access_log"] = "-"
    try:
        inherited = {} if "parent" in typed else inherited_settings(os.environ, warnings)
    except ValueError as error:
        raise InputError(str(error)) from None
    for warning in warnings:
        warn(warning)
    inherited = {key: value for key, value in inherited.items() if key not in typed}
    return control.encode(version=control.VERSION, settings=typed, inherited=inherited, roots=roots)
