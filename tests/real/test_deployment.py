"""The files in config/, with the real Prometheus and HAProxy."""

import asyncio
import json
import re
from collections import Counter
from pathlib import Path

import aiohttp

from tests.real.conftest import COMMAND, free_port, program, run
from tests.support.messages import FRESH, response_bytes
from tests.support.proxy import scrape, until_metric

CONFIG = Path(__file__).parents[2] / "config"


async def test_prometheus_scrapes_and_every_shipped_query_finds_data(
    serve, start_server, origin, tmp_path
):
    served, origin.serving = await serve("--access-log", "/dev/null"), response_bytes(FRESH)
    await served.curl(origin.base + "/[1-150]")
    await until_metric(served.admin_url, "tuning_requests_total", 150)
    async with aiohttp.request("GET", served.admin_url + "/metrics") as got:
        lint = await run(program("promtool"), "check", "metrics", stdin=await got.read())
    assert (lint.status, lint.out + lint.err) == (0, "")

    settings = (CONFIG / "prometheus/prometheus.yml").read_text().replace("15s", "200ms")
    settings = settings.replace("gammaproxy:9128", served.admin_url.removeprefix("http://"))
    (tmp_path / "p.yml").write_text(
        settings.replace("alerts.yml", str(CONFIG / "prometheus/alerts.yml"))
    )
    await start_server(
        port := free_port(),
        program("prometheus"),
        *(f"--config.file={tmp_path}/p.yml", f"--storage.tsdb.path={tmp_path}/data"),
        f"--web.listen-address=127.0.0.1:{port}",
    )

    async def ask(path, **parameters):
        url = f"http://127.0.0.1:{port}/api/v1/{path}"
        async with aiohttp.request("GET", url, params=parameters) as got:
            return (await got.json())["data"] if got.status == 200 else {}

    scraped_twice = {}
    while not scraped_twice.get("result"):
        scraped_twice = await ask("query", query="count_over_time(gammaproxy_gamma[1m]) > 1")
        await asyncio.sleep(0.1)
    alerts = [rule["query"] for rule in (await ask("rules"))["groups"][0]["rules"]]
    panels = json.loads((CONFIG / "grafana/dashboard.json").read_text())["panels"]
    queries = [target["expr"] for panel in panels for target in panel["targets"]]
    assert (len(alerts), len(queries)) == (7, 12)
    for alert in alerts:
        assert (await ask("query", query=alert))["result"] == []
    for query in queries + [re.sub(r" (==|>) [0-9.]+$", "", alert) for alert in alerts]:
        plain = query.replace("$instance", ".*").replace("$__rate_interval", "1m")
        assert (await ask("query", query=plain))["result"], query


async def test_haproxy_spreads_urls_over_three_nodes(
    serve, start_server, origin, tls_origin, ca_file, tmp_path
):
    ca = (await run(COMMAND, "ca", "--cache-dir", tmp_path)).out.strip()
    flags = ("--disk", 0, "--proxy-protocol-from", "127.0.0.1", "--upstream-ca", ca_file)
    flags += (
        "--intercept",
        tls_origin.authority,
        "--ca-cert",
        ca,
        "--ca-key",
        tmp_path / "ca/ca.key",
    )
    nodes, port = await asyncio.gather(*(serve(*flags) for _ in range(3))), free_port()
    settings = (CONFIG / "haproxy/haproxy.cfg").read_text().replace(":3128", f"127.0.0.1:{port}")
    for number, node in enumerate(nodes, 1):
        ports = [url.rpartition(":")[2] for url in (node.url, node.admin_url)]
        settings = settings.replace(f":313{number} port 913{number}", ":{} port {}".format(*ports))
    (tmp_path / "h.cfg").write_text(settings)
    await start_server(
        port, program("haproxy", "/usr/sbin/haproxy"), "-db", "-f", tmp_path / "h.cfg"
    )
    origin.serving = tls_origin.serving = response_bytes(FRESH)

    async def fetch(*arguments):
        options = [
            "-q",
            "-sS",
            "--noproxy",
            "",
            "-x",
            f"127.0.0.1:{port}",
            "--interface",
            "127.0.0.5",
        ]
        return (await run(program("curl"), *options, *arguments)).out

    async def objects(node):
        return (await scrape(node.admin_url))["gammaproxy_store_objects memory"]

    urls = origin.base + "/a?[1-60]"
    assert await fetch(urls, urls) == "body" * 120
    shares = [await objects(node) for node in nodes]
    assert (len(origin.visits), sum(shares), min(shares) > 3) == (60, 60, True)
    assert (await nodes[0].log_line()).split()[2] == "127.0.0.5"

    nodes[0].process.kill()
    await nodes[0].process.wait()
    assert await fetch(urls) == "body" * 60
    assert Counter(Counter(visit.path for visit in origin.visits).values())[2] == shares[0]

    assert (
        await fetch("--proxytunnel", origin.url)
        == await fetch("--cacert", ca, tls_origin.url)
        == "body"
    )
    admins = [flag for node in nodes[1:] for flag in ("--admin", node.admin_url)]
    purged = json.loads((await run(COMMAND, "purge", "--all", "--json", *admins)).out)
    assert sum(each["purged"] for each in purged) == 61
