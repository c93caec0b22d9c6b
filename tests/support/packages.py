"""Small packages that are sound in form."""

import base64
import gzip
import hashlib
import io
import tarfile
import zipfile

PORTAL = b"\n<!DOCTYPE html><html><body>Sign in to use this network.</body></html>"


def zip_of(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name), data)
    return content.getvalue()


def tgz_of(files):
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w", format=tarfile.USTAR_FORMAT) as archive:
        for name, text in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(text)
            archive.addfile(member, io.BytesIO(text.encode()))
    return gzip.compress(content.getvalue(), mtime=0)


def deb_of(control, files):
    members = {
        "debian-binary": b"2.0\n",
        "control.tar.gz": tgz_of({"./control": control}),
        "data.tar.gz": tgz_of(files),
    }
    deb = b"!<arch>\n"
    for name, data in members.items():
        head = f"{name:16}{0:<12}{0:<6}{0:<6}{100644:<8}{len(data):<10}`\n"
        deb += head.encode() + data + b"\n" * (len(data) % 2)
    return deb


def apk_of(files):
    """The package, and the hash that an index has for it."""
    data = tgz_of(files)
    about = f"pkgname = a\ndatahash = {hashlib.sha256(data).hexdigest()}\n"
    signature, control = (
        gzip.compress(gzip.decompress(tgz_of(each))[:1024], mtime=0)
        for each in ({".SIGN.RSA.key.pub": "signature"}, {".PKGINFO": about})
    )
    identity = base64.b64encode(hashlib.sha1(control).digest()).decode()
    return signature + control + data, f"Q1{identity}"
