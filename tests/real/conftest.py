import asyncio
import os
import re
import shutil
import socket
import sys
from contextlib import suppress
from pathlib import Path
from subprocess import DEVNULL, PIPE
from tempfile import TemporaryFile
from types import SimpleNamespace

import pytest

COMMAND = Path(sys.executable).with_name("gammaproxy")
ANY_PORTS = ("--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0")
SQUID_SETTINGS = """
http_port 127.0.0.1:{port}
acl here dst 127.0.0.1
{access}
cache deny all
access_log none
cache_log /dev/null
pid_filename none
netdb_filename none
pinger_enable off
dns_nameservers 127.0.0.1
visible_hostname parent.test
shutdown_lifetime 0 seconds
"""


def program(*names):
    """The path of the first that is installed. CI must have one; elsewhere the test is skipped."""
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} is not installed")
    return path


async def run(*command, stdin=b"", **options):
    # A file, because writing to the pipe of a program that has already ended raises.
    with TemporaryFile() as source:
        source.write(stdin)
        source.seek(0)
        process = await asyncio.create_subprocess_exec(
            *map(str, command), stdin=source, stdout=PIPE, stderr=PIPE, **options
        )
    out, err = await process.communicate()
    return SimpleNamespace(status=process.returncode, out=out.decode(), err=err.decode())


class Served:
    """`gammaproxy serve` as a process."""

    def __init__(self, process, banner):
        self.process, self.banner = process, banner
        self.url, self.admin_url = re.findall(r"(?:proxy|dashboard) +(http://[^/\s]+)", banner)

    async def curl(self, *arguments, **options):
        command = [program("curl"), "-q", "-sS", "--noproxy", "", "-x", self.url]
        return await run(*command, *arguments, **options)

    async def log_line(self):
        return (await self.process.stdout.readline()).decode()

    async def stop(self):
        """The rest of the log. It must stop cleanly, having complained of nothing."""
        self.process.terminate()
        out, err = await self.process.communicate()
        assert (self.process.returncode, err) == (0, b"")
        return out.decode()


@pytest.fixture
def serve(cleanup):
    async def kill(process):
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()

    async def start(*flags, command=COMMAND, **options):
        process = await asyncio.create_subprocess_exec(
            command, "serve", *ANY_PORTS, *map(str, flags), stdout=PIPE, stderr=PIPE, **options
        )
        cleanup.push_async_callback(kill, process)
        return Served(process, (await process.stderr.readuntil(b"example.com/\n")).decode())

    return start


@pytest.fixture
def bare_environment(tmp_path):
    """With none of this machine's proxies, CAs or package settings."""
    return {"PATH": os.environ["PATH"], "HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}


@pytest.fixture
def through(bare_environment, ca_file):
    """Runs a command by `gammaproxy run`, whose proxy can reach nothing but loopback."""

    def through(*command, flags=(), env=(), **options):
        own = ["--allow-host", "127.0.0.1", "--upstream-ca", ca_file, *flags]
        environment = bare_environment | dict(env)
        return run(COMMAND, "run", *own, "--", *command, env=environment, **options)

    return through


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


@pytest.fixture
def start_server(cleanup):
    """Starts another program, and waits until it listens."""

    async def end(process):
        with suppress(ProcessLookupError):
            process.terminate()
        await process.wait()

    async def start(port, *command):
        process = await asyncio.create_subprocess_exec(*map(str, command), stderr=DEVNULL)
        cleanup.push_async_callback(end, process)
        while process.returncode is None:
            with suppress(ConnectionError):
                (await asyncio.open_connection("127.0.0.1", port))[1].close()
                return
            await asyncio.sleep(0.02)
        pytest.fail(f"{command[0]} did not start")

    return start


async def start_squid(start_server, folder, access):
    """Gives its port. `access` is its rules, in which `here` means loopback destinations."""
    port, settings = free_port(), folder / "squid.conf"
    settings.write_text(SQUID_SETTINGS.format(port=port, access=access))
    await start_server(
        port, program("squid", "/usr/sbin/squid"), "-N", "-n", f"test{port}", "-f", settings
    )
    return port
