"""The kinds of value that settings have: how each is read, shown and typed as a flag."""

import re
import ssl
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Any

from platformdirs import user_cache_path
from pydantic import (
    AfterValidator,
    Field,
    PlainSerializer,
    PlainValidator,
)

from proxy.common import values
from proxy.common.values import Address, Network, PortRange
from proxy.message.parent_url import Parent, parse_parent
from proxy.policies.spec import parse_policy
from proxy.rules.hosts import HostPattern, parse_host_pattern
from proxy.rules.preset import Preset, load_preset
from proxy.rules.rule import Rule, parse_rules
from proxy.settings.htpasswd import Htpasswd
from proxy.store.floor import Floor, parse_floor
from proxy.tuning.search import Objective


@dataclass(frozen=True)
class Flag:
    """How a setting looks on the command line."""

    metavar: str
    repeatable: bool = False


def _each(parse: Callable[[str], Any]) -> PlainValidator:
    """A list may be given as one item, and any item may hold several with commas between."""

    def parse_all(typed: object) -> tuple[Any, ...]:
        items = typed if isinstance(typed, list | tuple) else [typed]
        parts = (part for item in items for part in str(item).split(","))
        return tuple(parse(part.strip()) for part in parts if part.strip())

    return PlainValidator(parse_all)


def _positive(seconds: float) -> float:
    if seconds <= 0:
        raise ValueError("a timeout must be longer than 0")
    return seconds


def _header_size(size: int) -> int:
    if not 1024 <= size <= 16 * 1024 * 1024:
        raise ValueError("it must be from 1KiB to 16MiB")
    return size


def _policy(spec: str) -> str:
    if parse_policy(spec).needs_foresight:
        raise ValueError(f"{spec} needs to know the future, so only `simulate` can run it")
    return spec


def _objective(typed: object) -> Objective:
    try:
        return Objective(str(typed).strip().lower())
    except ValueError:
        raise ValueError(f"it must be hits or bytes, not {typed!r}") from None


def _token(typed: object) -> str:
    if not isinstance(typed, str) or not re.fullmatch(r"[!-~]{0,512}", typed.strip()):
        raise ValueError("it must be text, in ASCII and with no spaces")
    return typed.strip()


def _via_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{0,255}", name):
        raise ValueError(f"{name!r} may hold only letters, digits, '.', '_' and '-'")
    return name


def _dns_server(typed: str) -> Address:
    with suppress(ValueError):
        return Address(str(ip_address(typed.removeprefix("[").removesuffix("]"))), 53)
    with suppress(ValueError):
        host, port = values.parse_address(typed)
        if port:
            return Address(str(ip_address(host)), port)
    raise ValueError(
        f"{typed!r} is not the IP address of a DNS server; "
        "write it like 192.168.1.1, 192.168.1.1:5353 or [fd00::1]:53"
    )


def _path(typed: object) -> Path:
    if not isinstance(typed, str | Path) or not str(typed).strip() or "\0" in str(typed):
        raise ValueError(f"{typed!r} is not a file name")
    try:
        return Path(typed).expanduser()
    except RuntimeError:
        raise ValueError(f"the home folder in {typed!r} is unknown") from None


def _log_destination(typed: object) -> str:
    path = _path(typed)
    try:
        if path.is_dir():
            raise ValueError(f"{path} is a folder; name a file in it")
        if not path.parent.is_dir():
            raise ValueError(f"the folder {path.parent} does not exist")
    except OSError as error:
        raise ValueError(f"cannot use {path}: {error.strerror}") from None
    return str(path)


def _cache_folder(typed: object) -> Path | None:
    """None if the default is wanted and the user has no home folder."""
    if typed == "":
        try:
            return user_cache_path("gammaproxy")
        except RuntimeError:
            return None
    path = _path(typed)
    # One that cannot be looked at is a fault of the disk, which must not stop the proxy.
    with suppress(OSError):
        if path.exists() and not path.is_dir():
            raise ValueError(f"{path} is a file; name a folder")
    return path


def _optional_path(typed: object) -> Path | None:
    return None if typed in (None, "") else _path(typed)


def _htpasswd_file(typed: object) -> Path | None:
    if (path := _optional_path(typed)) is not None:
        Htpasswd(path)
    return path


def _ca_file(typed: object) -> Path | None:
    if (path := _optional_path(typed)) is None:
        return None
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(path)
    except ssl.SSLError:
        raise ValueError(f"{path} holds no PEM certificate") from None
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    return path


_AS_TEXT = PlainSerializer(lambda value: "" if value is None else str(value))
_AS_TEXTS = PlainSerializer(lambda items: [str(item) for item in items])

HostPort = Annotated[Address, PlainValidator(values.parse_address), _AS_TEXT, Flag("HOST:PORT")]
HostPorts = Annotated[
    tuple[Address, ...], _each(values.parse_address), _AS_TEXTS, Flag("HOST:PORT", repeatable=True)
]
DnsAddresses = Annotated[
    tuple[Address, ...], _each(_dns_server), _AS_TEXTS, Flag("IP[:PORT]", repeatable=True)
]
Size = Annotated[
    int, PlainValidator(values.parse_size), PlainSerializer(values.format_size), Flag("SIZE")
]
FreeFloor = Annotated[Floor, PlainValidator(parse_floor), _AS_TEXT, Flag("SIZE|N%")]
Duration = Annotated[
    float,
    PlainValidator(values.parse_duration),
    PlainSerializer(values.format_duration),
    Flag("DURATION"),
]
Timeout = Annotated[Duration, AfterValidator(_positive)]
OptionalTimeout = Annotated[
    float | None,
    PlainValidator(lambda typed: None if typed == "" else _positive(values.parse_duration(typed))),
    PlainSerializer(lambda seconds: "" if seconds is None else values.format_duration(seconds)),
    Flag("DURATION"),
]
Count = Annotated[int, Field(ge=1, le=2**31 - 1), Flag("N")]
Networks = Annotated[
    tuple[Network, ...], _each(values.parse_network), _AS_TEXTS, Flag("CIDR", repeatable=True)
]
Ports = Annotated[
    tuple[PortRange, ...], _each(values.parse_port_range), _AS_TEXTS, Flag("PORTS", repeatable=True)
]
Hosts = Annotated[
    tuple[HostPattern, ...], _each(parse_host_pattern), _AS_TEXTS, Flag("HOST", repeatable=True)
]
Presets = Annotated[
    tuple[Preset, ...], _each(load_preset), _AS_TEXTS, Flag("NAME", repeatable=True)
]
Rules = Annotated[
    tuple[Rule, ...],
    PlainValidator(parse_rules),
    PlainSerializer(lambda rules: [rule.written for rule in rules]),
    Flag("RULE", repeatable=True),
]
OptionalFile = Annotated[Path | None, PlainValidator(_optional_path), _AS_TEXT, Flag("FILE")]
Token = Annotated[
    str, PlainValidator(_token), PlainSerializer(lambda token: token and "***"), Flag("TOKEN")
]
CacheFolder = Annotated[Path | None, PlainValidator(_cache_folder), _AS_TEXT, Flag("DIR")]
PolicyName = Annotated[str, AfterValidator(_policy), Flag("NAME")]
ObjectiveName = Annotated[Objective, PlainValidator(_objective), _AS_TEXT, Flag("hits|bytes")]
LogDestination = Annotated[str, PlainValidator(_log_destination), Flag("FILE")]
HtpasswdFile = Annotated[Path | None, PlainValidator(_htpasswd_file), _AS_TEXT, Flag("FILE")]
CaFile = Annotated[Path | None, PlainValidator(_ca_file), _AS_TEXT, Flag("FILE")]
ParentUrl = Annotated[Parent | None, PlainValidator(parse_parent), _AS_TEXT, Flag("URL")]
ViaName = Annotated[str, AfterValidator(_via_name), Flag("NAME")]
HeadSize = Annotated[Size, AfterValidator(_header_size)]
