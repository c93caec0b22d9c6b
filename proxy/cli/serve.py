"""`gammaproxy serve`."""

import asyncio
import logging
import signal
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from proxy import __version__
from proxy.cli.errors import InputError
from proxy.cli.loading import load_settings
from proxy.cli.options import SettingsCommand
from proxy.common.values import format_size, url_for_clients
from proxy.observe.log_writer import WarningWriter
from proxy.settings.schema import Settings

if TYPE_CHECKING:
    from proxy.app.running import RunningProxy

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)

logger = logging.getLogger(__name__)


@click.command(
    cls=SettingsCommand,
    everyday=("listen", "allow", "disk", "memory", "cache_dir", "preset", "intercept", "offline"),
)
def serve(config: Path | None, **flags: object) -> None:
    """Run the proxy until it is interrupted.

    \b
      gammaproxy serve
      gammaproxy serve --listen 0.0.0.0:3128 --allow 192.168.0.0/16 --disk 200GiB

    The first serves this machine alone, and the second a network. SIGUSR1 reopens the access log,
    and SIGHUP also reloads the rules and access lists.
    """
    import uvloop

    settings = load_settings(config, flags).settings
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", handlers=[WarningWriter()])
    logger.setLevel(logging.INFO)
    uvloop.run(_serve(settings, lambda: load_settings(config, flags).settings))


async def _serve(settings: Settings, load: Callable[[], Settings]) -> None:
    from proxy.app.core import StartupError
    from proxy.app.process import prepare_process
    from proxy.app.running import running_proxy

    prepare_process(settings.max_connections)
    # Until there is a log to reopen, it must not end the process.
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)
    stop, hung_up = asyncio.Event(), asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, hung_up.set)
    for number in _STOP_SIGNALS:
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    try:
        async with running_proxy(settings) as proxy:
            asyncio.get_running_loop().add_signal_handler(signal.SIGUSR1, proxy.reopen_log)
            url = url_for_clients(proxy.address)
            room = f"{format_size(settings.memory)} of memory"
            if proxy.uses_disk:
                room += f", {format_size(settings.disk)} of disk in {settings.cache_dir}"
            mode = ", offline" * settings.offline
            ca = f"  CA         {proxy.ca_path} (see `gammaproxy ca`)\n" if proxy.ca_path else ""
            ports = "".join(f"  transparent {at}\n" for at in proxy.transparent_addresses)
            # On stderr, because stdout may be the access log.
            click.echo(
                f"gammaproxy {__version__}: {room}, policy {settings.policy}{mode}\n"
                f"  proxy      http://{proxy.address}\n{ports}"
                f"  dashboard  {url_for_clients(proxy.admin_address)}/\n"
                f"{ca}  try        curl -i -x {url} http://example.com/",
                err=True,
            )
            reloading = asyncio.create_task(_reload_on(hung_up, proxy, load))
            await stop.wait()
            reloading.cancel()
            # A second signal does not wait for requests to finish.
            for number in _STOP_SIGNALS:
                signal.signal(number, signal.SIG_DFL)
    except StartupError as error:
        raise click.ClickException(str(error)) from None


async def _reload_on(
    hung_up: asyncio.Event, proxy: "RunningProxy", load: Callable[[], Settings]
) -> None:
    from proxy.app.core import StartupError

    while await hung_up.wait():
        hung_up.clear()
        proxy.reopen_log()
        try:
            unchanged = await proxy.reload(await asyncio.to_thread(load))
        except (InputError, StartupError) as error:
            logger.error("the old settings stay, as the new are wrong: %s", error)
        else:
            rest = f"; a change to {', '.join(unchanged)} takes a restart" if unchanged else ""
            logger.info("reloaded the rules and access lists%s", rest)
