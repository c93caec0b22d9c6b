"""Every setting, declared once. Flags, environment variables and TOML keys all come from here."""

from typing import Any

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
)

from proxy.message.limits import USUAL_LIMITS, HeadLimits
from proxy.rules.hosts import HostPattern
from proxy.rules.rule import Rule
from proxy.settings.kinds import (
    CacheFolder,
    CaFile,
    Count,
    DnsAddresses,
    Duration,
    FreeFloor,
    HeadSize,
    HostPort,
    HostPorts,
    Hosts,
    HtpasswdFile,
    LogDestination,
    Networks,
    ObjectiveName,
    OptionalFile,
    OptionalTimeout,
    ParentUrl,
    PolicyName,
    Ports,
    Presets,
    Rules,
    Size,
    Timeout,
    Token,
    ViaName,
)
from proxy.store.keys import MAX_VARIANTS


def _setting(default: object, description: str) -> Any:
    """The default is written as a user would write it."""
    return Field(default, description=description, validate_default=True)


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    listen: HostPort = _setting("127.0.0.1:3128", "The address that clients use as their proxy.")
    transparent: HostPorts = _setting(
        [], "An address for clients that DNS or a router sends here, with no proxy setting."
    )
    admin: HostPort = _setting("127.0.0.1:9128", "The address of the dashboard, /metrics and /api.")
    admin_token: Token = _setting(
        "", "A password for the dashboard and /api. They need one unless admin is on loopback."
    )

    memory: Size = _setting("256MiB", "How much to keep in memory, metadata counted.")
    disk: Size = _setting("10GiB", "How much to keep on disk. With 0, only memory is used.")
    min_free: FreeFloor = _setting(
        "auto", "The disk space to leave free, by evicting; auto is 2GiB, or less on a small disk."
    )
    cache_dir: CacheFolder = _setting(
        "", "The folder of the cache, if not the usual one: ~/.cache/gammaproxy on Linux."
    )
    policy: PolicyName = _setting(
        "auto", "The eviction policy, as NAME[:key=value...], such as gamma-lru or sieve."
    )
    objective: ObjectiveName = _setting(
        "bytes", "What tuning maximises: the requests or the bytes served from the store."
    )
    tuning: bool = _setting(
        True, "Tune the policy to the traffic, and estimate what more space would save."
    )
    max_stale: Duration = _setting(
        "1d", "How stale a response may be and still be served when its origin is down."
    )
    offline: bool = _setting(False, "Serve what is stored, and never contact an origin.")

    intercept: Hosts = _setting([], "Hosts or globs whose HTTPS is decrypted and cached.")
    preset: Presets = _setting([], "Shipped rules and hosts: packages, containers or models.")
    ca_cert: OptionalFile = _setting("", "The CA for interception; if empty, one in cache_dir.")
    ca_key: OptionalFile = _setting("", "That CA's key, unless it is in the same file.")

    access_log: LogDestination = _setting(
        "-", "Where the Squid-format log goes; - is standard output."
    )
    log_query: bool = _setting(False, "Log query strings, which may hold secrets.")

    allow: Networks = _setting([], "Other machines that may use the proxy, such as 192.168.0.0/16.")
    trust: Networks = _setting(
        [], "Like allow, but with no limit on the ports and addresses that they reach."
    )
    trust_loopback: bool = _setting(
        True, "Trust clients on loopback. If off, they must be in allow or trust."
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
    htpasswd: HtpasswdFile = _setting(
        "", "A file of users and passwords. Every client must then log in."
    )
    transparent_exempt: Networks = _setting(
        [], "With htpasswd, the clients that may use a transparent port without a password."
    )

    upstream_ca: CaFile = _setting(
        "", "A PEM file of CAs to trust for origins, besides the system's."
    )
    resolver: DnsAddresses = _setting(
        [], "A DNS server to ask for origins, in place of the system."
    )
    parent: ParentUrl = _setting(
        "", "Another proxy to go through, as http://[user:password@]host:port."
    )
    parent_bypass: Hosts = _setting([], "Hosts that are reached without the parent.")
    via_name: ViaName = _setting(
        "", "This proxy's name in Via; if empty, gammaproxy- and a random suffix."
    )

    connect_timeout: Timeout = _setting("30s", "The time to resolve, dial and do TLS to an origin.")
    origin_timeout: Timeout = _setting("5m", "How long an origin may stay silent.")
    outage_timeout: Timeout = _setting(
        "4s", "How long to wait for an origin before serving a copy that a rule's max_stale allows."
    )
    client_timeout: Timeout = _setting("1m", "How long a client may stall an upload.")
    header_timeout: OptionalTimeout = _setting(
        "", "How long a client may take to send a header; if empty, client_timeout."
    )
    idle_timeout: OptionalTimeout = _setting(
        "", "How long a client may idle between requests; if empty, client_timeout."
    )
    send_timeout: OptionalTimeout = _setting(
        "", "How long a client may pause in reading; if empty, client_timeout if set, else 15m."
    )
    collapse_timeout: Duration = _setting(
        "15s", "How long a request may wait for the response to another like it."
    )
    abandon_timeout: Duration = _setting(
        "30s", "How long a download into the store goes on when no client reads it."
    )
    tunnel_timeout: Timeout = _setting("15m", "How long a tunnel may carry nothing.")
    shutdown_timeout: Duration = _setting("5s", "The time that requests get to finish on a stop.")
    max_header_size: HeadSize = _setting(
        f"{USUAL_LIMITS.size >> 10}KiB", "The largest request or response head, URL included."
    )
    max_header_fields: Count = _setting(
        USUAL_LIMITS.fields, "The most fields in a request or response head."
    )
    max_url_size: HeadSize = _setting(f"{USUAL_LIMITS.url >> 10}KiB", "The longest URL.")
    max_ranges: Count = _setting(200, "The most ranges in a request; with more, it gets the whole.")
    max_pipelined: Count = _setting(8192, "The most requests waiting on one connection.")
    max_variants: Count = _setting(MAX_VARIANTS, "The most variants and parts kept of one URL.")
    max_connections: Count = _setting(20000, "The most client connections open at once.")
    max_client_connections: Count = _setting(
        15000, "The most connections open at once from one address."
    )
    # Last, because in TOML all that follows a table belongs to it.
    rules: Rules = _setting([], 'A rule by host and path, such as: host="*.example", deny=true.')

    @property
    def head_limits(self) -> HeadLimits:
        return HeadLimits(self.max_header_size, self.max_header_fields, self.max_url_size)

    @property
    def waiting_timeouts(self) -> tuple[float, float]:
        """For a client's header, and for its next request."""
        usual = self.client_timeout
        return self.header_timeout or usual, self.idle_timeout or usual

    @property
    def longest_pause(self) -> float:
        """Of a client that is being sent a response."""
        is_set = "client_timeout" in self.model_fields_set
        return self.send_timeout or (self.client_timeout if is_set else 15 * 60.0)

    @property
    def intercepted_hosts(self) -> tuple[HostPattern, ...]:
        return (*self.intercept, *(host for preset in self.preset for host in preset.intercept))

    @property
    def all_rules(self) -> tuple[Rule, ...]:
        return (*self.rules, *(rule for preset in self.preset for rule in preset.rules))


# The headings of `--help`, each by the first setting under it.
SECTIONS = {
    "listen": "Addresses",
    "memory": "The cache",
    "intercept": "HTTPS",
    "access_log": "The access log",
    "allow": "Who may go where",
    "upstream_ca": "Origins",
    "connect_timeout": "Timeouts",
    "max_header_size": "Limits",
    "rules": "Rules",
}

# SIGHUP takes these up. The others need a restart.
RELOADED = (
    *("allow", "trust", "trust_loopback", "proxy_protocol_from", "connect_ports", "htpasswd"),
    *("allow_destination", "allow_admin_port", "allow_host", "deny_host", "transparent_exempt"),
    *("rules", "preset", "intercept", "ca_cert", "ca_key"),
)
