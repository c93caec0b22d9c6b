"""The CA that signs for intercepted hosts. All of this blocks."""

import os
import secrets
import shutil
import tempfile
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed448, ed25519, rsa
from cryptography.x509.oid import NameOID

SigningKey = (
    ec.EllipticCurvePrivateKey
    | rsa.RSAPrivateKey
    | ed25519.Ed25519PrivateKey
    | ed448.Ed448PrivateKey
)

CA_LIFETIME = timedelta(days=3650)
# For clients whose clocks are behind.
BACKDATING = timedelta(days=2)
_KEY_USAGES = (
    *("digital_signature", "content_commitment", "key_encipherment", "data_encipherment"),
    *("key_agreement", "key_cert_sign", "crl_sign", "encipher_only", "decipher_only"),
)


class AuthorityError(ValueError):
    """The message names the cause and the fix."""


@dataclass(frozen=True)
class Authority:
    path: Path
    """Of the certificate."""
    chain: list[x509.Certificate]
    """Its own certificate, then any that lead up to a root."""
    key: SigningKey

    @property
    def pem(self) -> str:
        return "".join(map(as_pem, self.chain))

    def sign(self, builder: x509.CertificateBuilder) -> x509.Certificate:
        hashed = isinstance(self.key, ec.EllipticCurvePrivateKey | rsa.RSAPrivateKey)
        builder = builder.issuer_name(self.chain[0].subject)
        return builder.sign(self.key, hashes.SHA256() if hashed else None)


def open_authority(cert: Path | None, key: Path | None, cache_dir: Path | None) -> Authority:
    """The one that is supplied, or else the folder's own, which is made if need be."""
    if cert is not None:
        return _load(cert, key or cert, "See --ca-cert and --ca-key.")
    if cache_dir is None:
        raise AuthorityError("this user has no cache folder to keep a CA in. See --cache-dir.")
    folder = cache_dir.absolute() / "ca"
    try:
        if not folder.exists():
            _create(folder)
        # Unpacking an archive of it, as CI caches do, may have widened the mode.
        if (key := folder / "ca.key").exists() and key.stat().st_mode & 0o077:
            key.chmod(0o600)
    except OSError as error:
        raise AuthorityError(
            f"cannot keep a CA in {folder}: {error.strerror}. See --cache-dir, or --ca-cert."
        ) from None
    return _load(folder / "ca.pem", key, f"Delete {folder} for a new CA, and trust that one.")


def as_pem(certificate: x509.Certificate) -> str:
    return certificate.public_bytes(serialization.Encoding.PEM).decode()


def key_as_pem(key: SigningKey) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def new_key() -> ec.EllipticCurvePrivateKey:
    return ec.generate_private_key(ec.SECP256R1())


def start_certificate(
    subject: x509.Name, key: ec.EllipticCurvePrivateKey, lifetime: timedelta, *usages: str
) -> x509.CertificateBuilder:
    now = datetime.now(UTC)
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - BACKDATING)
        .not_valid_after(now + lifetime)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.KeyUsage(*(usage in usages for usage in _KEY_USAGES)), critical=True)
    )


def _create(folder: Path) -> None:
    """By a rename, so that of several processes one succeeds, and all then use its pair."""
    key = new_key()
    # A name of its own, or clients that trust two such CAs would mix them up.
    common_name = f"gammaproxy CA {secrets.token_hex(4)}"
    name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])
    certificate = (
        start_certificate(name, key, CA_LIFETIME, "key_cert_sign", "crl_sign")
        .issuer_name(name)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .sign(key, hashes.SHA256())
    )
    folder.parent.mkdir(0o700, parents=True, exist_ok=True)
    draft = Path(tempfile.mkdtemp(prefix="ca-", dir=folder.parent))
    try:
        _write(draft / "ca.key", key_as_pem(key), 0o600)
        _write(draft / "ca.pem", as_pem(certificate).encode(), 0o644)
        draft.rename(folder)
    except OSError:
        shutil.rmtree(draft, ignore_errors=True)
        if not folder.exists():
            raise


def _write(path: Path, content: bytes, mode: int) -> None:
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT, mode), "wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _load(cert_path: Path, key_path: Path, advice: str) -> Authority:
    try:
        chain, key = _read_chain(cert_path), _read_key(key_path)
        if key.public_key() != chain[0].public_key():
            raise ValueError(f"the key in {key_path} is not that of {cert_path}")
    except OSError as error:
        raise AuthorityError(f"cannot read {error.filename}: {error.strerror}. {advice}") from None
    except (ValueError, UnsupportedAlgorithm) as error:
        raise AuthorityError(f"{error}. {advice}") from None
    return Authority(cert_path.absolute(), chain, key)


def _read_chain(path: Path) -> list[x509.Certificate]:
    try:
        chain = x509.load_pem_x509_certificates(path.read_bytes())
    except ValueError:
        raise ValueError(f"{path} holds no PEM certificate") from None
    own = chain[0]
    constraints = [e.value for e in own.extensions if isinstance(e.value, x509.BasicConstraints)]
    if not any(constraint.ca for constraint in constraints):
        raise ValueError(f"{path} is not the certificate of a CA, so it cannot sign others")
    if own.not_valid_after_utc < datetime.now(UTC):
        raise ValueError(f"the CA in {path} expired on {own.not_valid_after_utc:%Y-%m-%d}")
    return chain


def _read_key(path: Path) -> SigningKey:
    try:
        key = serialization.load_pem_private_key(path.read_bytes(), password=None)
    except TypeError:
        raise ValueError(f"the key in {path} needs a passphrase; decrypt it first") from None
    except ValueError:
        raise ValueError(f"{path} holds no PEM private key") from None
    if not isinstance(key, SigningKey):
        raise ValueError(f"the key in {path} is not RSA, ECDSA or EdDSA")
    return key
