"""`gammaproxy serve`."""

import asyncio
import logging
import signal
from pathlib import Path

import click

from proxy import __version__
from proxy.cli.loading import load_settings
from proxy.cli.options import settings_options
from proxy.settings import Settings
from proxy.values import format_size, url_for_clients

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@click.command()
@settings_options
def serve(config: Path | None, **flags: object) -> None:
    """Run the proxy until it is interrupted."""
    import uvloop

    settings = load_settings(config, flags).settings
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    uvloop.run(_serve(settings))


async def _serve(settings: Settings) -> None:
    from proxy.server.app import running_proxy
    from proxy.server.core import StartupError
    from proxy.server.process import prepare_process

    prepare_process(settings.max_connections)
    stop = asyncio.Event()
    for number in _STOP_SIGNALS:
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    try:
        async with running_proxy(settings) as proxy:
            url = url_for_clients(proxy.address)
            room = f"{format_size(settings.memory)} of memory"
            if proxy.uses_disk:
                room += f", {format_size(settings.disk)} of disk in {settings.cache_dir}"
            mode = ", offline" * settings.offline
            ca = f"  CA         {proxy.ca_path} (see `gammaproxy ca`)\n" if proxy.ca_path else ""
            # On stderr, because stdout may be the access log.
            click.echo(
                f"gammaproxy {__version__}: {room}, policy {settings.policy}{mode}\n"
                f"  proxy      http://{proxy.address}\n"
                f"  dashboard  {url_for_clients(proxy.admin_address)}/\n"
                f"{ca}  try        curl -i -x {url} http://example.com/",
                err=True,
            )
            await stop.wait()
            # A second signal does not wait for requests to finish.
            for number in _STOP_SIGNALS:
                signal.signal(number, signal.SIG_DFL)
    except StartupError as error:
        raise click.ClickException(str(error)) from None
