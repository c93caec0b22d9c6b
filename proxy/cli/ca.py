"""`gammaproxy ca`."""

import shlex
from pathlib import Path

import click

from proxy.cli.loading import load_settings
from proxy.cli.options import SettingsCommand

_ADVICE = """
That is the certificate of the CA that signs for intercepted hosts. Nothing trusts it until you say
so. Whoever has its key can pose as any site to those who do, so trust it only where needed.

  For one command, with nothing to set up:
    gammaproxy run --preset packages -- COMMAND

  For a shell, with a bundle that still holds the system's roots:
    cat /etc/ssl/certs/ca-certificates.crt {path} > ~/ca-bundle.pem
    export SSL_CERT_FILE=~/ca-bundle.pem CURL_CA_BUNDLE=~/ca-bundle.pem
    export REQUESTS_CA_BUNDLE=~/ca-bundle.pem GIT_SSL_CAINFO=~/ca-bundle.pem
    export CARGO_HTTP_CAINFO=~/ca-bundle.pem NODE_EXTRA_CA_CERTS={path}

  For a whole machine:
    Debian, Ubuntu, Alpine  sudo cp {path} /usr/local/share/ca-certificates/gammaproxy.crt
                            sudo update-ca-certificates
    Fedora, Red Hat         sudo trust anchor {path}
    macOS                   security add-trusted-cert {path}

  Chromium on Linux         certutil -d sql:$HOME/.pki/nssdb -A -t C,, -n gammaproxy -i {path}
  Firefox                   Settings, Certificates, View Certificates, Authorities, Import
  Java                      keytool -importcert -cacerts -alias gammaproxy -file {path}"""


@click.command(cls=SettingsCommand, everyday=("cache_dir", "ca_cert", "ca_key"))
def ca(config: Path | None, **flags: object) -> None:
    """Create the CA for interception if need be, and say how to trust it.

    The path of its certificate is alone on standard output. It takes the flags of `serve`.
    """
    from proxy.tls.authority import AuthorityError, open_authority

    settings = load_settings(config, flags).settings
    try:
        path = open_authority(settings.ca_cert, settings.ca_key, settings.cache_dir).path
    except AuthorityError as error:
        raise click.ClickException(str(error)) from None
    click.echo(path)
    click.echo(_ADVICE.format(path=shlex.quote(str(path))), err=True)
