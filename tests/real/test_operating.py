"""The admin commands, signals and the dashboard."""

import asyncio
import json
import os
import signal

from playwright.async_api import async_playwright, expect

from tests.real.conftest import COMMAND, program, run
from tests.support.client import Client
from tests.support.messages import FRESH, response_bytes
from tests.support.proxy import until_metric


async def test_status_list_explain_and_purge(serve, origin):
    served = await serve("--admin-token", "s3")
    origin.serving = response_bytes(FRESH, "Content-Type: a\x9b2J")
    await served.curl(origin.url, origin.url)
    env = os.environ | {"GAMMAPROXY_ADMIN_TOKEN": "s3", "http_proxy": served.url}

    def command(*arguments):
        return run(COMMAND, *arguments, "--admin", served.admin_url, env=env)

    listed, status, as_json, explained, wrong, refused = await asyncio.gather(
        command("list", "--json"),
        command("status"),
        command("status", "--json"),
        command("explain", origin.url),
        command("purge", "not-a-url"),
        command("purge", "--all", "--admin-token", "other"),
    )
    assert ("50.0% of requests" in status.out, json.loads(as_json.out)["hit_ratio"]) == (True, 0.5)
    assert ["Stored and fresh" in explained.out, "a\\x9b2J" in explained.out] == [True, True]
    [item] = json.loads(listed.out)
    assert (item["url"], item["bytes"], item["media_type"]) == (origin.url, 4, "a%9B2J")
    assert (wrong.status, refused.status, "admin_token" in refused.err) == (2, 1, True)
    # The proxy's own port is no admin address, and does not keep the other from being purged.
    purge = await command("purge", "--id", item["id"], "--admin", served.url)
    assert (purge.status, purge.out[-9:], "not the admin" in purge.err) == (2, "purged 1\n", True)
    await served.stop()
    assert "gammaproxy serve" in (await command("status")).err


async def test_sighup_reopens_the_log_and_reloads_what_is_right(serve, origin, tmp_path):
    async def reload(text):
        config.write_text(text)
        served.process.send_signal(signal.SIGHUP)
        return (await served.process.stderr.readline()).decode()

    async def statuses():
        return [
            (await client.fetch(origin.base + path)).status for path in ("/a", "/a", "/a", "/b")
        ]

    (config := tmp_path / "settings.toml").touch()
    log, origin.serving = tmp_path / "log", response_bytes(FRESH)
    served = await serve("--config", config, "--access-log", log)
    client = Client(*await asyncio.open_connection("127.0.0.1", served.url.rpartition(":")[2]))
    assert await statuses() == [200] * 4
    log.rename(tmp_path / "old")
    said = await reload('memory = "1MiB"\n[[rules]]\npath = "/a"\ndeny = true')
    assert ("memory takes a restart" in said, await statuses()) == (True, [403, 403, 403, 200])
    assert "did you mean 'allow'" in await reload("alow = 1")
    assert await statuses() == [403, 403, 403, 200]
    await reload('trust_loopback = false\nallow = "127.0.0.1"')
    assert await statuses() == [403] * 4
    await served.stop()
    old, new = ((tmp_path / name).read_text() for name in ("old", "log"))
    assert ((old + new).count("\n"), new.count("TCP_DENIED")) == (16, 10)


async def test_dashboard(serve, origin):
    served, hostile = await serve(), origin.base + "/<img/src=x/onerror=alert(1)>"
    origin.serving = lambda visit: response_bytes(FRESH, "Content-Type: <b>x</b>")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=program("chromium", "chromium-browser", "google-chrome"),
            args=["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
        )
        page, trouble = await browser.new_page(viewport={"width": 360, "height": 700}), []
        expect.set_options(timeout=60_000)
        for event in ("pageerror", "dialog", "console"):
            page.on(event, lambda what: trouble.append(what))
        failures = set()
        page.on("requestfailed", lambda request: failures.add(request.failure))
        await page.goto(served.admin_url)
        await expect(page.locator("#welcome")).to_contain_text(f"curl -i -x {served.url}")

        await served.curl(origin.base + "/[1-150]?secret", hostile, hostile)
        await until_metric(served.admin_url, "tuning_requests_total", 152)
        await page.reload()
        await expect(page.locator("#misses li").first).to_contain_text(hostile)
        await expect(page.locator("#sizes tbody tr")).to_have_count(6)
        await expect(page.locator("#ratios canvas")).to_be_visible()
        await use_the_list(page, origin, hostile)
        await page.fill("#url", hostile)
        for button, said in [
            ("Look up", "<b>x</b>"),
            ("Purge", "Purged 1"),
            ("Look up", "No longer"),
        ]:
            await page.locator("#lookup").get_by_role("button", name=button).click()
            await expect(page.locator("#found")).to_contain_text(said)
        assert await page.evaluate("[document.images.length, document.body.scrollWidth]") == [
            0,
            360,
        ]
        assert trouble == []
        # A reload, or a later listing, cancels a request that is still under way.
        assert failures <= {"net::ERR_ABORTED"}

        # A page of another origin tries to purge.
        origin.serving = response_bytes("Content-Type: text/html")
        await page.goto(origin.base + "/page")
        attack = "url => fetch(url, {method: 'POST', mode: 'no-cors', body: '{\"all\": true}'})"
        await page.evaluate(attack, served.admin_url + "/api/purge")
        assert "hit" in (await served.curl("-i", origin.base + "/1?secret")).out

        await page.goto(served.admin_url)
        page.on("dialog", lambda dialog: dialog.accept())
        await page.locator("#by-host").get_by_role("button", name="Purge").click()
        await expect(page.locator("#matches")).to_contain_text("responses. Nothing is stored.")
        await browser.close()


async def use_the_list(page, origin, hostile):
    stored, rows = page.locator("#stored"), page.locator("#objects li")
    await stored.get_by_role("button", name=origin.authority).click()
    await expect(page.locator("#chosen")).to_contain_text(origin.authority)
    await expect(page.locator("#matches")).to_contain_text("151 objects with 604 B")
    await stored.get_by_role("button", name="Next").click()
    await expect(page.locator("#object-pages")).to_contain_text("9 to 16 of 151")
    for words, url, button, said in [
        ("<IMG", hostile, "Explain", "<b>x</b>"),
        ("/77?", origin.base + "/77?", "Purge", "Purged 1 response."),
    ]:
        await page.fill("#search", words)
        await page.press("#search", "Enter")
        await expect(rows).to_contain_text([url])
        await rows.get_by_role("button", name=button).click()
        await expect(rows.locator(".details")).to_contain_text(said)
        assert await page.evaluate("document.images.length") == 0
    assert "secret" not in await page.content()


async def test_sigusr1_reopens_the_log(serve, origin, tmp_path):
    log, origin.serving = tmp_path / "access.log", response_bytes()
    served = await serve("--access-log", log)
    log.rename(tmp_path / "access.log.1")
    served.process.send_signal(signal.SIGUSR1)
    await served.curl(origin.url)
    await served.stop()
    assert origin.url in log.read_text()
