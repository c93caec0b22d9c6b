"""The proxy and CA variables: those that a run inherits, and those that its command gets."""

import os
import re
import ssl
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from proxy.message.parent_url import parse_parent
from proxy.rules.hosts import parse_host_pattern

_PROXY_VARIABLES = ("http_proxy", "https_proxy", "HTTP_PROXY", "HTTPS_PROXY")
# These would win over the common ones, and so lead round the proxy.
_TOOL_PROXY_VARIABLES = ("PIP_PROXY", "CARGO_HTTP_PROXY")
_NPM_PROXY_VARIABLES = ("npm_config_proxy", "npm_config_https_proxy")
_CA_VARIABLES = (
    *("SSL_CERT_FILE", "CURL_CA_BUNDLE", "REQUESTS_CA_BUNDLE", "PIP_CERT", "GIT_SSL_CAINFO"),
    *("NODE_EXTRA_CA_CERTS", "npm_config_cafile", "CARGO_HTTP_CAINFO"),
)
_SYSTEM_BUNDLES = (
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/ca-bundle.pem",
    "/etc/ssl/cert.pem",
)
_CERTIFICATE = re.compile(r"-----BEGIN CERTIFICATE-----[A-Za-z0-9+/=\s]+-----END CERTIFICATE-----")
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
    bypass = _bypass_patterns(environment.get("no_proxy") or environment.get("NO_PROXY", ""))
    return {"parent": url, "parent_bypass": list(bypass)}


def named_roots(environment: Mapping[str, str]) -> str:
    """What the command would have trusted by its CA variables. The proxy must trust it too."""
    return _certificates_in({environment[name] for name in _spellings(environment, _CA_VARIABLES)})


def for_command(
    environment: Mapping[str, str], url: str, trusted: str, folder: Path
) -> dict[str, str]:
    """`trusted` has the CAs to add to the system's, if any. The files for them go in `folder`."""
    proxies = [*_PROXY_VARIABLES, *_NPM_PROXY_VARIABLES]
    changes = dict.fromkeys(
        [*proxies, *_spellings(environment, [*proxies, *_TOOL_PROXY_VARIABLES])], url
    )
    if trusted:
        bundle = folder / "ca-bundle.pem"
        _write(bundle, _without_repeats(_system_roots() + trusted), 0o644)
        # apt reads it as another user.
        folder.chmod(0o711)
        changes |= dict.fromkeys(
            [*_CA_VARIABLES, *_spellings(environment, _CA_VARIABLES)], str(bundle)
        )
        changes |= _settings_files(environment, bundle)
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
        _write(bundle.with_name(name.lower()), content, 0o600)
    return {name: str(bundle.with_name(name.lower())) for name in contents}


def _bypass_patterns(no_proxy: str) -> Iterator[str]:
    """There, a name stands for its subdomains too."""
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
    return _certificates_in(Path(paths.openssl_capath).glob("*.[0-9]"))


def _certificates_in(paths: Iterable[str | Path]) -> str:
    return _without_repeats("".join(map(_read, sorted(paths))))


def _without_repeats(pem: str) -> str:
    """Only certificates are kept, so no key in the same file gets into the bundle."""
    return "".join(f"{each}\n" for each in dict.fromkeys(_CERTIFICATE.findall(pem)))


def _read(path: str | Path) -> str:
    try:
        with Path(path).open(encoding="latin-1") as file:
            return file.read(_MAX_FILE_SIZE)
    except OSError:
        return ""


def _write(path: Path, text: str, mode: int) -> None:
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT, 0o600), "w", encoding="latin-1") as file:
        file.write(text)
    path.chmod(mode)
