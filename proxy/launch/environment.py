"""The proxy and CA variables: those that a run inherits, and those that its command gets."""

import os
import re
import ssl
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from proxy.launch import conda, dnf, jvm
from proxy.message.parent_url import parse_parent
from proxy.rules.hosts import parse_host_pattern

_PROXY_VARIABLES = ("http_proxy", "https_proxy", "HTTP_PROXY", "HTTPS_PROXY")
# These would win over the common ones, and so lead round the proxy.
_TOOL_PROXY_VARIABLES = ("PIP_PROXY", "CARGO_HTTP_PROXY")
_NPM_PROXY_VARIABLES = (
    *("npm_config_proxy", "npm_config_https_proxy"),
    *("YARN_HTTP_PROXY", "YARN_HTTPS_PROXY"),
)
_CA_VARIABLES = (
    *("SSL_CERT_FILE", "CURL_CA_BUNDLE", "REQUESTS_CA_BUNDLE", "PIP_CERT", "GIT_SSL_CAINFO"),
    *("NODE_EXTRA_CA_CERTS", "npm_config_cafile", "CARGO_HTTP_CAINFO"),
)
# These would win too. Each Yarn refuses to start if it sees the name that another one uses.
_TOOL_CA_VARIABLES = ("YARN_HTTPS_CA_FILE_PATH", "YARN_CA_FILE_PATH", "BUNDLE_SSL_CA_CERT")
_SYSTEM_BUNDLES = (
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/ca-bundle.pem",
    "/etc/ssl/cert.pem",
)
_CERTIFICATE = re.compile(r"-----BEGIN CERTIFICATE-----[A-Za-z0-9+/=\s]+-----END CERTIFICATE-----")
_PLAIN_PATH = re.compile(r"[A-Za-z0-9_./+-]+")
_MAX_FILE_SIZE = 4 * 1024 * 1024


def inherited_settings(environment: Mapping[str, str], warnings: list[str]) -> dict[str, object]:
    """The parent that the proxy variables name, with its bypass list. Raises ValueError."""
    named = {}
    for scheme in ("https", "http", "all"):
        for name in (f"{scheme}_proxy", f"{scheme}_proxy".upper()):
            if environment.get(name, "").strip():
                named[name] = environment[name]
                break
    if not named:
        return {}
    (name, url), *others = named.items()
    try:
        parent = parse_parent(url)
    except ValueError as error:
        raise ValueError(f"{name}: {error}. Unset it, or name a parent with --parent.") from None
    for other, other_url in others:
        with suppress(ValueError):
            if not other.lower().startswith("all") and parse_parent(other_url) != parent:
                warnings.append(f"{other} differs from {name}, which is used for all traffic")
    bypass = _bypass_patterns(environment)
    return {"parent": url, "parent_bypass": list(bypass)}


def named_roots(environment: Mapping[str, str]) -> str:
    """What the command would have trusted by its CA variables. The proxy must trust it too."""
    names = _spellings(environment, [*_CA_VARIABLES, *_TOOL_CA_VARIABLES])
    files = {environment[name] for name in names}
    files.update(dnf.ca_files(_read(dnf.SETTINGS_FILE)), conda.own_choices(environment, _read))
    for folder in filter(None, environment.get("SSL_CERT_DIR", "").split(os.pathsep)):
        files.update(map(str, _hashed_files(folder)))
    roots = _certificates_in(files)
    if for_java := jvm.trusted_by(environment):
        known = set(_as_der(_system_roots() + roots))
        roots += "".join(ssl.DER_cert_to_PEM_cert(each) for each in for_java if each not in known)
    return roots


def temporary_folder() -> "tempfile.TemporaryDirectory[str]":
    """With a plain name if there can be one: each tool has its own ideas of quotes and charsets."""
    for place in (tempfile.gettempdir(), "/tmp", "/var/tmp"):
        if _PLAIN_PATH.fullmatch(place):
            with suppress(OSError):
                return tempfile.TemporaryDirectory(prefix="gammaproxy-", dir=place)
    return tempfile.TemporaryDirectory(prefix="gammaproxy-")


def for_command(
    environment: Mapping[str, str], url: str, trusted: str, folder: Path
) -> dict[str, str]:
    """`trusted` has the CAs to add to the system's, if any. The files for them go in `folder`."""
    proxies = [*_PROXY_VARIABLES, *_NPM_PROXY_VARIABLES]
    changes = dict.fromkeys(
        [*proxies, *_spellings(environment, [*proxies, *_TOOL_PROXY_VARIABLES])], url
    )
    trust_store = None
    if trusted:
        bundle, trust_store = folder / "ca-bundle.pem", folder / "ca-bundle.jks"
        roots = _without_repeats(_system_roots() + trusted)
        _write(bundle, roots.encode(), 0o644)
        _write(trust_store, jvm.trust_store(list(_as_der(roots))), 0o644)
        # apt reads it as another user.
        folder.chmod(0o711)
        in_use = _spellings(environment, [*_CA_VARIABLES, *_TOOL_CA_VARIABLES])
        changes |= dict.fromkeys([*_CA_VARIABLES, *in_use], str(bundle))
        changes |= _settings_files(environment, bundle) | dnf.variables(environment, bundle)
        changes |= conda.variables(conda.own_choices(environment, _read), bundle)
    changes |= jvm.variables(environment, url, list(_bypass_patterns(environment)), trust_store)
    return {**environment, **changes}


def _settings_files(environment: Mapping[str, str], bundle: Path) -> dict[str, str]:
    """wget and apt take a CA only from these, which take the place of the user's own."""
    wgetrc = environment.get("WGETRC") or Path(environment.get("HOME", "/"), ".wgetrc")
    contents = {
        "WGETRC": f"{_read(wgetrc)}\nca_certificate = {bundle}\n",
        "APT_CONFIG": f"{_read(environment.get('APT_CONFIG', ''))}\n"
        f'Acquire::https::CAInfo "{bundle}";\n',
    }
    for name, content in contents.items():
        _write(bundle.with_name(name.lower()), os.fsencode(content), 0o600)
    return {name: str(bundle.with_name(name.lower())) for name in contents}


def _bypass_patterns(environment: Mapping[str, str]) -> Iterator[str]:
    """In no_proxy, a name stands for its subdomains too."""
    no_proxy = environment.get("no_proxy") or environment.get("NO_PROXY", "")
    for entry in no_proxy.replace(",", " ").split():
        with suppress(ValueError):
            is_name = parse_host_pattern(entry).network is None and entry[0].isalnum()
            yield f".{entry}" if is_name else entry


def _spellings(environment: Mapping[str, str], names: Iterable[str]) -> list[str]:
    """Those that are set, in any letter case, since npm reads them so."""
    wanted = {name.lower() for name in names}
    return [name for name in environment if name.lower() in wanted]


def _system_roots() -> str:
    paths = ssl.get_default_verify_paths()
    for bundle in (paths.openssl_cafile, *_SYSTEM_BUNDLES):
        if roots := _certificates_in([bundle]):
            return roots
    return _certificates_in(_hashed_files(paths.openssl_capath))


def _hashed_files(folder: str) -> list[Path]:
    """OpenSSL looks only at those that are named by their subject's hash."""
    try:
        return list(Path(folder).glob("[0-9a-f]" * 8 + ".[0-9]*"))
    except OSError:
        return []


def _as_der(pem: str) -> Iterator[bytes]:
    for each in _CERTIFICATE.findall(pem):
        with suppress(ValueError):
            yield ssl.PEM_cert_to_DER_cert(each)


def _certificates_in(paths: Iterable[str | Path]) -> str:
    return _without_repeats("".join(map(_read, sorted(paths))))


def _without_repeats(pem: str) -> str:
    """Only certificates are kept, so no key in the same file gets into the bundle."""
    return "".join(f"{each}\n" for each in dict.fromkeys(_CERTIFICATE.findall(pem)))


def _read(path: str | Path) -> str:
    try:
        with Path(path).open("rb") as file:
            return os.fsdecode(file.read(_MAX_FILE_SIZE))
    except OSError:
        return ""


def _write(path: Path, content: bytes, mode: int) -> None:
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT, 0o600), "wb") as file:
        file.write(content)
    path.chmod(mode)
