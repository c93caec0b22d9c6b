import asyncio
import os
import re
import resource
import signal
import socket
import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner

from proxy.cli import main
from proxy.settings.schema import Settings
from tests.real.conftest import ANY_PORTS, COMMAND, run
from tests.support.client import Client
from tests.support.messages import FRESH, response_bytes
from tests.support.processes import children_of
from tests.support.proxy import scrape, until_metric

ROOT = Path(__file__).parents[2]


def check(*arguments, **environment):
    return CliRunner().invoke(main, ["check", *map(str, arguments)], env=environment)


@pytest.fixture
def config(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "settings.toml"
        path.write_bytes(text.encode(encoding))
        return path

    return write


def test_flag_beats_environment_beats_file(config):
    file = config('memory = "1MiB"\npolicy = "lru"\nmax_stale = 90\nlog_query = true')
    result = check(
        *("--config", file, "--memory", "1.5 GiB", "--no-log-query"),
        GAMMAPROXY_MEMORY="2MiB",
        GAMMAPROXY_MAX_STALE="2h",
        GAMMAPROXY_CONNECT_PORTS="22, 8000-8999",
    )
    shown = tomllib.loads(result.stdout)
    keys = ("memory", "max_stale", "policy", "log_query", "connect_ports")
    assert [shown[key] for key in keys] == ["1536MiB", "2h", "lru", False, ["22", "8000-8999"]]
    assert "# from GAMMAPROXY_MAX_STALE" in result.stdout


def test_output_loads_back_as_the_same_settings(config):
    flags = (
        "--allow",
        "fd00::/8",
        "--allow",
        "10.1.2.3/8",
        "--listen",
        "[::]:1",
        "--memory",
        "1MB",
    )
    flags += ("--rules", 'host=["a", "b"], lifetime="1h"', "--preset", "packages")
    flags += ("--transparent", "[::]:80,[::]:443", "--resolver", "::1,[::1]:54,127.0.0.1")
    first = check(*flags, "--connect-timeout", "250ms").stdout
    assert tomllib.loads(check("--config", config(first)).stdout) == tomllib.loads(first)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_windows_saves_them(config, encoding):
    result = check("--config", config('# γ\r\nmemory = "1MiB"\r\n', encoding))
    assert tomllib.loads(result.stdout)["memory"] == "1MiB"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('memroy = "1MiB"', ["'memroy'", "did you mean 'memory'"]),
        ('access-log = "-"', ["did you mean 'access_log'"]),
        ('[cache]\nmemory = "1MiB"', ["[cache]", "top level"]),
        ("memory = 1MiB", ["not valid TOML", "line 1"]),
        ('memory = "lots"\nlisten = 3128', ["memory (from", "256MiB", "listen (from", "HOST:PORT"]),
        ('policy = "gama-lru"', ["did you mean 'gamma-lru'"]),
        ('policy = "gamma-lru:gama=1"', ["did you mean 'gamma'"]),
        ('policy = "gamma-lru:gamma=nan"', ["above 0 and at most 1"]),
        ('policy = "lru:gamma=1"', ["takes none"]),
        ('policy = "belady"', ["only `simulate`"]),
        ('policy = "sampled:n=4:m=4"', ["m must be below n"]),
        ('policy = "sampled:utility=gdsf:window=9"', ["unknown parameter 'window'"]),
        ('policy = "gd-active-2:active=soon"', ["active must be a number of seconds"]),
        ('allow = ["10.0.0.0/33"]', ["allow (from", "10.0.0.0/33"]),
        ("connect_ports = [0]", ["connect_ports (from"]),
        ("client_timeout = 0", ["longer than 0"]),
        ('log_query = "perhaps"', ["log_query (from", "perhaps"]),
        ('cache_dir = "/dev/null"', ["cache_dir (from", "name a folder"]),
        ('access_log = "/no/such/folder/log"', ["does not exist"]),
        ('upstream_ca = "/no/such/file"', ["cannot read /no/such/file"]),
        ('objective = "speed"', ["hits or bytes"]),
        ('intercept = ["https://a.test/"]', ["no scheme or path"]),
        ('preset = "package"', ["choose from: containers, "]),
        ('ca_cert = "/dev/null"', ["no PEM certificate", "--ca-cert"]),
        ('ca_key = "/dev/null"', ["needs ca_cert"]),
        ('htpasswd = "/dev/null"', ["names no user"]),
        ('htpasswd = "/etc/passwd"', ["line 1", "htpasswd -B"]),
        ("transparent = [80]", ["transparent (from", "HOST:PORT"]),
        ('transparent = "127.0.0.1:3128"', ["127.0.0.1:3128 is given twice"]),
        ('resolver = "dns.test:53"', ["not the IP address of a DNS server"]),
        ('parent = "socks5://a.test"', ["only an http:// proxy"]),
        ('[[rules]]\nhost = "a"\nimutable = true', ["rule 1", "did you mean 'immutable'"]),
        ('[[rules]]\nhost = "a"\ndeny = "yes"', ["deny: it must be true or false"]),
        ('[[rules]]\nhost = "a"', ["not what to do"]),
        ("[[rules]]\ndeny = true", ["needs a host"]),
        ('[[rules]]\npath = "a"\ndeny = true', ["must start with /"]),
        ('[[rules]]\nhost = "a"\nsame_as = "http://b"', ["no scheme"]),
        ('[[rules]]\nhost = "a"\nlifetime = 1\nimmutable = true', ["only one of"]),
    ],
)
def test_mistakes_are_named(config, text, words):
    result = check("--config", config(text))
    assert (result.exit_code, result.stdout) == (2, "")
    assert [word for word in words if word not in result.stderr] == []


def test_parents_password_is_never_shown():
    shown, wrong = (check("--parent", f"http://ann:secret@a.test:{port}") for port in (8080, "x"))
    assert 'parent = "http://ann:***@a.test:8080"' in shown.stdout
    assert (wrong.exit_code, "secret" in shown.output + wrong.output) == (2, False)


def test_mistyped_variable_or_flag_and_missing_file():
    assert "did you mean GAMMAPROXY_MEMORY" in check(GAMMAPROXY_MEMROY="1").stderr
    assert "--memory" in check("--memroy", "1").stderr
    assert "cannot read nowhere.toml" in check(GAMMAPROXY_CONFIG="nowhere.toml").stderr
    unrelated = check(GAMMAPROXY_SERVICE_HOST="x")
    assert (unrelated.exit_code, "ignoring" in unrelated.stderr) == (0, True)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--allow", "10.0.0.0/8"], "--listen"),
        (["--listen", "0.0.0.0:3128"], "--allow"),
        (["--transparent", "0.0.0.0:80"], "--allow"),
        (["--listen", "0.0.0.0:3128", "--allow", "0.0.0.0/0"], "anyone"),
    ],
)
def test_doubtful_access_settings_draw_a_warning(flags, words):
    assert words in check(*flags).stderr


def test_transparent_port_with_passwords_needs_clients_that_are_exempt(tmp_path):
    (users := tmp_path / "users").write_text("ann:{SHA}5en6G6MezRroT3XKqkdPOmY/BfQ=")
    flags = ("--htpasswd", users, "--transparent", "0.0.0.0:80", "--allow", "0.0.0.0/0")
    refused, some = check(*flags), check(*flags, "--transparent-exempt", "10.0.0.0/8")
    assert (refused.exit_code, "--transparent-exempt" in refused.stderr) == (2, True)
    assert (some.exit_code, some.stderr) == (0, "")
    assert "anyone" in check(*flags, "--transparent-exempt", "0.0.0.0/0").stderr


async def test_only_serve_opens_a_transparent_port(config, through):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        file = config(f'transparent = "127.0.0.1:{taken.getsockname()[1]}"')
        served, ran = await asyncio.gather(
            run(COMMAND, "serve", *ANY_PORTS, "--config", file),
            through("true", flags=("--config", file)),
        )
    assert (served.status, "--transparent" in served.err) == (1, True)
    assert (ran.status, "transparent" in ran.err) == (0, False)


@pytest.mark.parametrize(
    ("command", "first", "hidden"),
    [
        ("serve", "listen", set()),
        ("run", "preset", {"admin", "admin_token", "transparent", "transparent_exempt"}),
    ],
)
def test_help_has_each_flag_once_and_a_few_come_first(command, first, hidden):
    sections = CliRunner().invoke(main, [command, "--help"]).stdout.split("\n\n")
    everyday, *rest = (
        [name.replace("-", "_") for name in re.findall(r"^  (?:-h, )?--([a-z-]+)", text, re.M)]
        for text in sections
        if text[0].isupper() and ":\n  -" in text
    )
    assert (everyday[0], everyday[-2:], len(everyday) <= 10) == (first, ["config", "help"], True)
    shown = [name for section in (everyday[:-2], *rest) for name in section]
    assert sorted(shown) == sorted(Settings.model_fields.keys() - hidden)


def test_example_file_shows_every_setting_at_its_default():
    lines = (ROOT / "config/gammaproxy.toml").read_text().splitlines()
    example = tomllib.loads("\n".join(line[1:] for line in lines if line[1:2].isalpha()))
    assert list(example) == list(Settings.model_fields)
    assert Settings(**example) == Settings()


async def test_port_in_use_is_one_message():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        result = await run(COMMAND, "serve", *ANY_PORTS, "--admin", address)
    assert (result.status, result.err.count("\n")) == (1, 1)
    assert f"cannot listen on {address}: Address already in use" in result.err
    assert "--admin" in result.err


async def test_log_file_is_appended_to_and_proxy_variables_are_ignored(serve, origin, tmp_path):
    log = tmp_path / "access.log"
    log.write_text("earlier\n")
    proxy = await serve("--access-log", log, env=os.environ | {"http_proxy": origin.base})
    origin.serving = response_bytes()
    await proxy.curl(origin.url)
    assert await proxy.stop() == ""
    earlier, line = log.read_text().splitlines()
    assert (earlier, line.split()[3], origin.visits[0].path) == ("earlier", "TCP_MISS/200", "/a")


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
async def test_tuner_runs_beside_a_folder_named_proxy_and_ends_with_the_proxy(
    serve, origin, tmp_path, ending
):
    (tmp_path / "proxy").mkdir()
    (tmp_path / "proxy/__init__.py").write_text("raise SystemExit('the wrong package')")
    origin.serving = response_bytes(FRESH)
    served = await serve("--access-log", os.devnull, cwd=tmp_path, start_new_session=True)
    await served.curl(f"{origin.base}/[1-200]")
    await until_metric(served.admin_url, "tuning_requests_total", 200)
    assert len(children_of(served.process.pid)) == 1
    os.killpg(served.process.pid, ending)
    # The tuner shares this pipe, so its end is the end of both.
    assert await served.process.stderr.read() == b""


async def test_running_out_of_descriptors_pauses_accepting_and_recovers(serve, origin):
    origin.serving = response_bytes()
    served = await serve("--access-log", os.devnull)
    resource.prlimit(served.process.pid, resource.RLIMIT_NOFILE, (100, 100))
    port = int(served.url.rpartition(":")[2])
    clients = [Client(*await asyncio.open_connection("127.0.0.1", port)) for _ in range(150)]
    assert b"Raise `ulimit -n`" in await served.process.stderr.readline()
    assert (await scrape(served.admin_url))["gammaproxy_client_connections"] < 75
    # Those that it has can still reach an origin, and the others are served in their turn.
    for client in clients:
        assert (await client.fetch(origin.url)).status == 200
        client.writer.close()
    await served.stop()
