"""Java reads neither proxy variables nor PEM files, so it gets properties and a trust store."""

import hashlib
import io
import re
import shutil
import struct
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from urllib.parse import urlsplit

from proxy.common.values import is_loopback

# Every JVM reads the first. The others win over it, the last of them over all.
_FOR_ALL = "JAVA_TOOL_OPTIONS"
_OPTIONS = (_FOR_ALL, "JDK_JAVA_OPTIONS", "JAVA_OPTS", "MAVEN_OPTS", "GRADLE_OPTS", "_JAVA_OPTIONS")
_PROPERTY = re.compile(r"""-D([\w.]+)=((?:"[^"]*"|'[^']*'|\S)*)""")
_TRUST_STORE = "javax.net.ssl.trustStore"
_PASSWORD = "changeit"
_JKS_MAGIC = b"\xfe\xed\xfe\xed"
_PRIVATE_KEY, _CERTIFICATE = 1, 2
_MAX_FILE_SIZE = 4 * 1024 * 1024


def variables(
    environment: Mapping[str, str], url: str, bypass: Sequence[str], store: Path | None
) -> dict[str, str]:
    """The user's options, with ours after them. `bypass` has host patterns."""
    own, proxy = _properties(environment), urlsplit(url)
    hosts = [own.get(f"{scheme}.proxyHost") for scheme in ("http", "https")]
    if any(host and not is_loopback(host) for host in hosts):
        # It may be the only way out, and no variable has made it the parent.
        return {}
    direct = [own.get("http.nonProxyHosts", "")]
    for host in bypass:
        direct += [host[1:], f"*{host}"] if host.startswith(".") else [host]
    properties = {"http.nonProxyHosts": "|".join(filter(None, direct))}
    # Not for all, since the JVM prints that variable.
    login = {}
    for scheme in ("http", "https"):
        properties[f"{scheme}.proxyHost"] = proxy.hostname or ""
        properties[f"{scheme}.proxyPort"] = str(proxy.port)
        if proxy.username and proxy.password:
            login[f"{scheme}.proxyUser"] = proxy.username
            login[f"{scheme}.proxyPassword"] = proxy.password
    # Maven 3.9 and 4 ignore the properties without these.
    properties["aether.connector.http.useSystemProperties"] = "true"
    properties["aether.transport.apache.useSystemProperties"] = "true"
    trust = {}
    if store is not None:
        trust = {_TRUST_STORE: str(store), f"{_TRUST_STORE}Type": "JKS"}
        trust[f"{_TRUST_STORE}Password"] = _PASSWORD
    added = {name: dict(trust) for name in _OPTIONS if _TRUST_STORE in environment.get(name, "")}
    added[_FOR_ALL] = properties | trust
    for name in ("MAVEN_OPTS", "GRADLE_OPTS"):
        added.setdefault(name, {}).update(login)
    if "org.gradle.daemon" not in own:
        # A daemon would outlive this proxy and its trust store.
        added["GRADLE_OPTS"]["org.gradle.daemon"] = "false"
    return {
        name: " ".join([environment.get(name, ""), *map(_option, more.items())]).lstrip()
        for name, more in added.items()
        if more
    }


def trusted_by(environment: Mapping[str, str]) -> list[bytes]:
    """In DER, the certificates of the store that Java would have used."""
    own = _properties(environment)
    path = own.get(_TRUST_STORE) or _default_store(environment)
    try:
        with Path(path).open("rb") as file:
            content = file.read(_MAX_FILE_SIZE)
        if content.startswith(_JKS_MAGIC):
            return _read_jks(io.BytesIO(content))
        return _read_pkcs12(content, own.get(f"{_TRUST_STORE}Password"))
    except (OSError, ValueError, struct.error):
        return []


def trust_store(certificates: Sequence[bytes]) -> bytes:
    """In the JKS format, which every Java reads, and which needs no slow key derivation."""
    content = _JKS_MAGIC + struct.pack(">II", 2, len(certificates))
    for number, certificate in enumerate(certificates):
        content += struct.pack(">IH8sQ", _CERTIFICATE, 8, b"ca%06d" % number, 0)
        content += struct.pack(">H5sI", 5, b"X.509", len(certificate)) + certificate
    salt = _PASSWORD.encode("utf-16-be") + b"Mighty Aphrodite"
    return content + hashlib.sha1(salt + content, usedforsecurity=False).digest()


def _properties(environment: Mapping[str, str]) -> dict[str, str]:
    options = " ".join(environment.get(name, "") for name in _OPTIONS)
    return {name: re.sub("[\"']", "", value) for name, value in _PROPERTY.findall(options)}


def _option(item: tuple[str, str]) -> str:
    name, value = item
    return f'-D{name}="{value}"' if " " in value else f"-D{name}={value}"


def _default_store(environment: Mapping[str, str]) -> Path:
    java = shutil.which("java", path=environment.get("PATH"))
    home = Path(environment.get("JAVA_HOME") or Path(java or "/").resolve().parent.parent)
    return (home / "jre" if (home / "jre").is_dir() else home) / "lib/security/cacerts"


def _read_jks(file: io.BytesIO) -> list[bytes]:
    def number(kind: str) -> int:
        return int(struct.unpack(f">{kind}", file.read(struct.calcsize(f">{kind}")))[0])

    def certificate() -> bytes:
        file.read(number("H"))
        return file.read(number("I"))

    found = []
    file.seek(8)
    for _ in range(number("I")):
        tag = number("I")
        file.read(number("H") + 8)
        if tag == _PRIVATE_KEY:
            file.read(number("I"))
            found += [certificate() for _ in range(number("I"))][:1]
        else:
            found.append(certificate())
    return found


def _read_pkcs12(content: bytes, password: str | None) -> list[bytes]:
    # The library would slow the start of a run that has no use for it.
    from cryptography.hazmat.primitives.serialization import Encoding, pkcs12

    with warnings.catch_warnings(action="ignore"):
        store = pkcs12.load_pkcs12(content, password.encode() if password else None)
        return [each.certificate.public_bytes(Encoding.DER) for each in store.additional_certs]
