"""The process that owns a cache folder for `run`s, until the last of them has ended.

The run that starts it is on its standard input. Any of them may end first.
"""

import asyncio
import json
import logging
import os
import signal
import socket
import time
from contextlib import suppress

import uvloop

from proxy.app.core import StartupError, opened_core
from proxy.app.listener import Terms
from proxy.app.process import prepare_process
from proxy.app.runs import control
from proxy.app.runs.desk import Leases
from proxy.common.switch import Switch
from proxy.settings.schema import Settings
from proxy.store.disk.folder import FolderBusyError


class _ToRuns(logging.Handler):
    def __init__(self, first: asyncio.StreamWriter) -> None:
        super().__init__(logging.WARNING)
        self.warn = lambda text: first.write(control.encode(warning=text))
        self._loop = asyncio.get_running_loop()

    def emit(self, record: logging.LogRecord) -> None:
        # The loop may have closed.
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self.warn, self.format(record))


async def _keep() -> None:
    # The event loop will not close descriptor 0, so the connection is moved off it.
    first = socket.socket(fileno=os.dup(0))
    os.dup2(1, 0)
    reader, writer = await asyncio.open_connection(sock=first, limit=control.MAX_MESSAGE)
    hello = json.loads(await reader.readline())
    logging.getLogger().addHandler(warnings := _ToRuns(writer))
    shared = {
        key: hello["settings"][key] for key in control.SHARED_SETTINGS & hello["settings"].keys()
    }
    settings = Settings.model_validate(shared | {"access_log": os.devnull})
    prepare_process(settings.max_connections)
    try:
        async with opened_core(settings, time.time, None, None) as core:
            leases = Leases(
                core, Terms(settings, Switch(False), core.recorder.record), until_last=True
            )
            leases.serve(reader, writer, hello)
            warnings.warn = leases.warn_all
            asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, leases.none_left.set)
            async with leases:
                await leases.none_left.wait()
    except StartupError as error:
        is_busy = isinstance(error.__cause__, FolderBusyError)
        writer.write(control.encode(error=str(error), busy=is_busy))
    else:
        writer = leases.last_writer or writer
    # Only now, so that the last run does not end before the store is saved and free.
    writer.close()
    with suppress(ConnectionError):
        await writer.wait_closed()


if __name__ == "__main__":
    # Each run sends the roots that it names, and the first one's are not for all.
    os.environ.pop("SSL_CERT_FILE", None)
    os.environ.pop("SSL_CERT_DIR", None)
    uvloop.run(_keep())
