"""Gathers the settings from the TOML file, the environment and the flags, in rising priority."""

import codecs
import os
import tomllib
from collections.abc import Container, Iterable, Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

import click
from pydantic import ValidationError

from proxy.cli.errors import InputError
from proxy.cli.options import flag_name
from proxy.common.values import Network, is_loopback, nearest
from proxy.settings.schema import Settings

_PREFIX = "GAMMAPROXY_"
_MAX_FILE_SIZE = 1024 * 1024


class Loaded(NamedTuple):
    settings: Settings
    sources: dict[str, str]
    """For each setting that was given, where."""
    typed: dict[str, object]
    """The same settings, as they were given."""


def load_settings(
    config: Path | None, flags: Mapping[str, object], only: Container[str] = Settings.model_fields
) -> Loaded:
    """Those not in `only` keep their defaults. Prints warnings on stderr.

    Raises InputError with every mistake found.
    """
    given: dict[str, tuple[object, str]] = {}
    problems = []
    for key, value in ({} if config is None else _read_toml(config)).items():
        if key in Settings.model_fields:
            given[key] = value, str(config)
        elif isinstance(value, dict):
            problems.append(f"{config}: unknown table [{key}]; settings go at the top level")
        else:
            suggestion = nearest(key.lower(), Settings.model_fields)
            problems.append(f"{config}: unknown setting {key!r}; did you mean {suggestion!r}?")

    variables = {_PREFIX + key.upper(): key for key in Settings.model_fields}
    for name, value in os.environ.items():
        if name in variables:
            given[variables[name]] = value, name
        elif name.startswith(_PREFIX) and name != _PREFIX + "CONFIG":
            # Not every stranger is a mistake: Kubernetes sets GAMMAPROXY_PORT for such a service.
            typed = name.removeprefix(_PREFIX).lower()
            if close := get_close_matches(typed, [*Settings.model_fields, "config"], 1, 0.75):
                problems.append(
                    f"unknown variable {name}; did you mean {_PREFIX}{close[0].upper()}?"
                )
            else:
                warn(f"ignoring {name}, which is not a setting")

    for key, value in flags.items():
        if value not in (None, ()):
            given[key] = value, flag_name(key)

    given = {key: value for key, value in given.items() if key in only}
    sources = {key: source for key, (_, source) in given.items()}
    values = {key: value for key, (value, _) in given.items()}
    try:
        settings = Settings.model_validate(values)
    except ValidationError as invalid:
        for error in invalid.errors():
            key = str(error["loc"][0])
            reason = error.get("ctx", {}).get("error") or f"{error['msg']}, not {error['input']!r}"
            problems.append(f"{key} (from {sources.get(key, 'its default')}): {reason}")
    else:
        problems += _conflicts(settings)
    if problems:
        raise InputError("\n".join(problems))
    for warning in _surprises(settings):
        warn(warning)
    return Loaded(settings, sources, values)


def _read_toml(path: Path) -> dict[str, object]:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_FILE_SIZE + 1)
        if len(content) > _MAX_FILE_SIZE:
            raise InputError(f"{path} is over 1 MiB, so it cannot be a settings file")
        is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(content.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. A setting looks like: memory = "256MiB"'
        ) from None


def _conflicts(settings: Settings) -> Iterator[str]:
    addresses = [settings.listen, settings.admin, *settings.transparent]
    for address in dict.fromkeys(settings.transparent):
        if address.port and addresses.count(address) > 1:
            yield f"transparent needs an address of its own, but {address} is given twice"
    if settings.transparent and settings.htpasswd and not settings.transparent_exempt:
        yield (
            "no password can be asked on a transparent port, so with htpasswd nobody could use it; "
            "name the clients that need none there with --transparent-exempt"
        )
    if settings.ca_cert is not None:
        from proxy.tls.authority import AuthorityError, open_authority

        try:
            open_authority(settings.ca_cert, settings.ca_key, None)
        except AuthorityError as error:
            yield str(error)
    elif settings.ca_key is not None:
        yield "ca_key needs ca_cert, the certificate that it belongs to"


def _surprises(settings: Settings) -> Iterator[str]:
    remote = [network for network in settings.allow + settings.trust if not network.is_loopback]
    is_open = not all(is_loopback(at.host) for at in (settings.listen, *settings.transparent))
    if remote and not is_open:
        yield "other machines are allowed but cannot connect to loopback; set --listen too"
    if not remote and is_open:
        yield "only loopback clients will be served; name others with --allow"
    exempt = settings.transparent_exempt if settings.transparent else ()
    if _has_all(remote) and (settings.htpasswd is None or _has_all(exempt)):
        yield "anyone who can connect may use this proxy"


def _has_all(networks: Iterable[Network]) -> bool:
    return any(network.prefixlen == 0 for network in networks)


def warn(message: str) -> None:
    click.echo(f"Warning: {message}", err=True)
