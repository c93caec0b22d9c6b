"""What the commands share that talk to a running proxy."""

import http.client
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import click

from proxy.cli.errors import InputError
from proxy.cli.loading import load_settings
from proxy.common.values import Address, is_wildcard, parse_address, printable

_SECONDS_TO_CONNECT = 10
# A listing or a purge by prefix reads the whole index.
_SECONDS_TO_ANSWER = 600
_MAX_ANSWER = 64 * 1024 * 1024
_PIECE = 1024 * 1024


class NobodyThereError(click.ClickException):
    pass


class Remote(NamedTuple):
    address: Address
    token: str

    def call(self, method: str, path: str, content: object = None) -> dict[str, Any]:
        with self._asking(method, path, content) as response:
            return self._object_in(response)

    def lines(self, path: str) -> list[bytes]:
        with self._asking("GET", path, None) as response:
            if response.getheader("Content-Type") != "application/x-ndjson":
                self._object_in(response)
                raise ValueError
            lines, rest = [], b""
            # Unlike `readline`, this notices a body that is cut short.
            while piece := response.read(_PIECE):
                *whole, rest = (rest + piece).split(b"\n")
                lines += whole
            return lines

    def _object_in(self, response: http.client.HTTPResponse) -> dict[str, Any]:
        if not isinstance(answer := json.loads(response.read(_MAX_ANSWER)), dict):
            raise ValueError
        if response.status != 200:
            kind = InputError if response.status == 400 else click.ClickException
            raise kind(printable(f"{self.address}: {answer.get('error', response.status)}"))
        return answer

    @contextmanager
    def _asking(
        self, method: str, path: str, content: object
    ) -> Iterator[http.client.HTTPResponse]:
        fields = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        body = None if content is None else json.dumps(content)
        response = None
        try:
            with closing(http.client.HTTPConnection(*self.address, _SECONDS_TO_CONNECT)) as admin:
                admin.request(method, f"/api/{path}", body, fields)
                admin.sock.settimeout(_SECONDS_TO_ANSWER)
                yield (response := admin.getresponse())
        except (OSError, http.client.IncompleteRead) as error:
            if response is not None:
                raise click.ClickException(f"{self.address} broke off its answer") from None
            raise NobodyThereError(
                f"no proxy answers at {self.address}: {getattr(error, 'strerror', '') or error}. "
                "Start one with `gammaproxy serve`, or name its admin address with --admin. "
                "For the cache of `gammaproxy run`, name its folder with --cache-dir."
            ) from None
        except (ValueError, http.client.HTTPException):
            is_old = response is not None and response.status == 404
            raise InputError(
                f"{self.address} is not the admin address of a gammaproxy"
                f"{', or that is too old for this command' * is_old}; see --admin"
            ) from None


def remote_options(several: bool = False) -> Callable[[Callable[..., None]], Callable[..., None]]:
    where = "The proxy's admin address; by default as in its settings." + " Repeatable." * several
    options = [
        click.option("--admin", metavar="HOST:PORT", multiple=several, help=where),
        click.option("--admin-token", metavar="TOKEN", help="Or set GAMMAPROXY_ADMIN_TOKEN."),
        click.option(
            "--config",
            type=click.Path(path_type=Path),
            metavar="FILE",
            envvar="GAMMAPROXY_CONFIG",
            help="The proxy's settings file, for those two.",
        ),
        click.option("--json", "as_json", is_flag=True, help="Print JSON."),
    ]

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def remotes(admins: Sequence[str | None], token: str | None, config: Path | None) -> list[Remote]:
    settings = load_settings(config, {"admin_token": token}, only=("admin", "admin_token")).settings
    try:
        # The dashboard's URL will do too.
        given = [parse_address(each.removeprefix("http://").rstrip("/")) for each in admins if each]
    except ValueError as error:
        raise InputError(f"--admin: {error}") from None
    return [
        Remote(Address("127.0.0.1" if is_wildcard(host) else host, port), settings.admin_token)
        for host, port in given or [settings.admin]
    ]


def show(content: object, as_json: bool, lines: Callable[[], Sequence[str]]) -> None:
    click.echo(json.dumps(content, indent=2) if as_json else "\n".join(map(printable, lines())))
