"""Every setting, declared once. Flags, environment variables and TOML keys all come from here."""

import re
import ssl
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from platformdirs import user_cache_path
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
)

from proxy import values
from proxy.htpasswd import Htpasswd
from proxy.message.limits import HeadLimits
from proxy.message.parent_url import Parent, parse_parent
from proxy.policies.spec import parse_policy
from proxy.rules.hosts import HostPattern, parse_host_pattern
from proxy.rules.preset import Preset, load_preset
from proxy.rules.rule import Rule, parse_rules
from proxy.store.keys import MAX_VARIANTS
from proxy.tuning.search import Objective
from proxy.values import Address, Network, PortRange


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
Size = Annotated[
    int, PlainValidator(values.parse_size), PlainSerializer(values.format_size), Flag("SIZE")
]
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


def _setting(default: object, description: str) -> Any:
    """The default is written as a user would write it."""
    return Field(default, description=description, validate_default=True)


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    listen: HostPort = _setting("127.0.0.1:3128", "The proxy's address.")
    admin: HostPort = _setting("127.0.0.1:9128", "The address of the dashboard, /metrics and /api.")
    admin_token: Annotated[
        str, PlainValidator(_token), PlainSerializer(lambda token: token and "***"), Flag("TOKEN")
    ] = _setting("", "Needed for the dashboard and /api if set, and always off loopback.")

    memory: Size = _setting("256MiB", "The size of the memory tier, metadata counted.")
    disk: Size = _setting("10GiB", "The size of the disk tier; 0 keeps all in memory.")
    cache_dir: Annotated[Path | None, PlainValidator(_cache_folder), _AS_TEXT, Flag("DIR")] = (
        _setting("", "Where the disk tier is; if empty, gammaproxy in the user's cache folder.")
    )
    policy: Annotated[str, AfterValidator(_policy), Flag("NAME")] = _setting(
        "gamma-lru", "The eviction policy, as NAME[:key=value...], such as auto or sieve."
    )
    objective: Annotated[Objective, PlainValidator(_objective), _AS_TEXT, Flag("hits|bytes")] = (
        _setting("bytes", "What tuning maximises: the requests or the bytes served from the store.")
    )
    tuning: bool = _setting(True, "Fit the traffic, tune the policy and estimate other sizes.")
    max_stale: Duration = _setting(
        "1d", "How stale a response may be and still be served when its origin is down."
    )
    offline: bool = _setting(False, "Serve what is stored, and never contact an origin.")

    intercept: Hosts = _setting([], "Hosts or globs whose HTTPS is decrypted and cached.")
    preset: Presets = _setting([], "A shipped set of rules and intercepted hosts: packages.")
    ca_cert: OptionalFile = _setting("", "The CA for interception; if empty, one in cache_dir.")
    ca_key: OptionalFile = _setting("", "That CA's key, unless it is in the same file.")

    access_log: Annotated[str, PlainValidator(_log_destination), Flag("FILE")] = _setting(
        "-", "Where the Squid-format log goes; - is standard output."
    )
    log_query: bool = _setting(False, "Log query strings, which may hold secrets.")

    allow: Networks = _setting([], "Clients that may use the proxy, within the limits below.")
    trust: Networks = _setting([], "Clients that may use the proxy and go anywhere.")
    trust_loopback: bool = _setting(
        True, "Trust loopback clients; if off, they are like any other."
    )
    proxy_protocol_from: Networks = _setting(
        [], "Load balancers, which must name each client by the PROXY protocol."
    )
    connect_ports: Ports = _setting(
        ["443", "80"], "Ports or ranges that allowed clients may CONNECT to."
    )
    allow_destination: Networks = _setting(
        [], "Loopback or link-local addresses that allowed clients may reach."
    )
    allow_admin_port: bool = _setting(False, "Let allowed clients reach the admin port.")
    allow_host: Hosts = _setting([], "If any are given, the only hosts that clients may ask for.")
    deny_host: Hosts = _setting([], "Hosts that no client may ask for.")
    htpasswd: Annotated[Path | None, PlainValidator(_htpasswd_file), _AS_TEXT, Flag("FILE")] = (
        _setting("", "A file of users, one of whom every client must log in as.")
    )

    upstream_ca: Annotated[Path | None, PlainValidator(_ca_file), _AS_TEXT, Flag("FILE")] = (
        _setting("", "A PEM file of CAs to trust for origins, besides the system's.")
    )
    parent: Annotated[Parent | None, PlainValidator(parse_parent), _AS_TEXT, Flag("URL")] = (
        _setting("", "Another proxy to go through, as http://[user:password@]host:port.")
    )
    parent_bypass: Hosts = _setting([], "Hosts that are reached without the parent.")
    via_name: Annotated[str, AfterValidator(_via_name), Flag("NAME")] = _setting(
        "", "This proxy's name in Via; if empty, gammaproxy- and a random suffix."
    )

    connect_timeout: Timeout = _setting("30s", "The time to resolve, dial and do TLS to an origin.")
    origin_timeout: Timeout = _setting("5m", "How long an origin may stay silent.")
    client_timeout: Timeout = _setting(
        "1m", "How long a client may stall a body, and the default for the next two."
    )
    header_timeout: OptionalTimeout = _setting("", "How long a client may take over a header.")
    idle_timeout: OptionalTimeout = _setting("", "How long a client may idle between requests.")
    collapse_timeout: Duration = _setting(
        "15s", "How long a request may wait for the response to another like it."
    )
    abandon_timeout: Duration = _setting(
        "30s", "How long a download into the store goes on when no client reads it."
    )
    tunnel_timeout: Timeout = _setting("15m", "How long a tunnel may carry nothing.")
    shutdown_timeout: Duration = _setting("5s", "The time that requests get to finish on a stop.")
    max_header_size: Annotated[Size, AfterValidator(_header_size)] = _setting(
        "128KiB", "The largest request or response head, URL included."
    )
    max_header_fields: Count = _setting(1000, "The most fields in a request or response head.")
    max_url_size: Annotated[Size, AfterValidator(_header_size)] = _setting(
        "64KiB", "The longest URL."
    )
    max_ranges: Count = _setting(200, "The most ranges in a request.")
    max_pipelined: Count = _setting(8192, "The most requests waiting on one connection.")
    max_variants: Count = _setting(MAX_VARIANTS, "The most variants and parts kept of one URL.")
    max_connections: Count = _setting(20000, "The most client connections open at once.")
    max_client_connections: Count = _setting(15000, "The most of those from one address.")
    # Last, because in TOML all that follows a table belongs to it.
    rules: Rules = _setting([], 'A rule by host and path, such as: host="*.example", deny=true.')

    @property
    def head_limits(self) -> HeadLimits:
        return HeadLimits(self.max_header_size, self.max_header_fields, self.max_url_size)

    @property
    def waiting_timeouts(self) -> tuple[float, float, float]:
        """For a client's header, its next request, and its taking the last of a response."""
        usual = self.client_timeout
        return self.header_timeout or usual, self.idle_timeout or usual, usual

    @property
    def intercepted_hosts(self) -> tuple[HostPattern, ...]:
        return (*self.intercept, *(host for preset in self.preset for host in preset.intercept))

    @property
    def all_rules(self) -> tuple[Rule, ...]:
        return (*self.rules, *(rule for preset in self.preset for rule in preset.rules))


# SIGHUP takes these up. The others need a restart.
RELOADED = (
    *("allow", "trust", "trust_loopback", "proxy_protocol_from", "connect_ports", "htpasswd"),
    *("allow_destination", "allow_admin_port", "allow_host", "deny_host"),
    *("rules", "preset", "intercept", "ca_cert", "ca_key"),
)
