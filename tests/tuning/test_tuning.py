"""The live proxy with its tuner's process."""

import asyncio
import os
import signal

import pytest

from proxy.store.disk.hints import TUNING_FORMAT, write_hint
from proxy.tuning import feed, live
from tests.support.messages import CACHED_ONLY, response_bytes
from tests.support.processes import children_of
from tests.support.traces import keys_of

LASTING = "Cache-Control: max-age=99999"
KEYS = keys_of(requests=2500, beta=0.3, history=120, objects=5000)
SMALL_DISK = {"disk": "400KiB", "policy": "gamma-lru"}


@pytest.fixture(autouse=True)
def body_names_its_url(origin):
    origin.serving = lambda visit: response_bytes(LASTING, body=visit.path.encode().ljust(3000))


async def play(proxy, origin, keys):
    client = await proxy.connect()
    for key in keys:
        got = await client.fetch(f"{origin.base}/{key:05}")
        assert got.body.rstrip() == b"/%05d" % key


async def played(proxy, origin, keys):
    """What the tuner says once it has seen them."""
    before = await proxy.metric("tuning_requests_total")
    await play(proxy, origin, keys)
    await proxy.until("tuning_requests_total", before + len(keys))
    return await proxy.api("tuning")


async def test_refit_happens_and_gamma_moves_and_outlasts_a_restart(restart, origin, clock):
    proxy = await restart(**SMALL_DISK)
    first = await proxy.api("tuning")
    assert (first["gamma"], first["model"]) == (0.1, None)
    assert first["refit"]["outcome"] == "too-little-data"

    tuned, metrics = await played(proxy, origin, KEYS), await proxy.metrics()
    assert tuned["refit"]["outcome"] == "fitted"
    assert (
        len(tuned["model"]["alpha"]) == tuned["model"]["h"] == metrics["gammaproxy_model_history"]
    )
    assert 0.2 < tuned["gamma"] == metrics["gammaproxy_gamma"]
    move = tuned["moves"][-1]
    assert (move["time"], move["cause"], move["setting"]) == (
        clock.now,
        "clear-win",
        tuned["setting"],
    )
    assert "points of bytes" in move["reason"]
    assert metrics["gammaproxy_tuning_decisions_total clear-win"] == len(tuned["moves"])
    for shadow in tuned["shadows"]:
        name = f"gammaproxy_shadow_hit_ratio {shadow['policy']} {shadow['role']}"
        assert metrics[name] == shadow["hit_ratio"]
    by_size = [
        metrics[f"gammaproxy_estimated_hit_ratio {factor}"] for factor in (0.25, 0.5, 1, 2, 4)
    ]
    assert by_size == sorted(set(by_size)) == [each["hit_ratio"] for each in tuned["estimates"]]
    assert 0 < metrics["gammaproxy_lru_byte_hit_ratio"] == tuned["lru"]["byte_hit_ratio"]

    proxy = await restart(**SMALL_DISK)
    assert (await proxy.api("tuning"))["setting"] == tuned["setting"]
    assert (await proxy.fetch(f"{origin.base}/{KEYS[-1]:05}", CACHED_ONLY)).status == 200
    proxy = await restart(objective="hits", **SMALL_DISK)
    assert (await proxy.api("tuning"))["gamma"] == 0.1


async def test_tuned_policy_hits_more_than_it_would_have_untuned(start_proxy, origin):
    misses = {}
    for tuning in (True, False):
        proxy = await start_proxy(
            disk=0, memory="250KiB", policy="gamma-lru:grace=0", tuning=tuning
        )
        await (played if tuning else play)(proxy, origin, KEYS[:1500])
        origin.visits.clear()
        await play(proxy, origin, KEYS[1500:])
        misses[tuning] = len(origin.visits)
    assert misses[True] < 0.9 * misses[False]
    assert (await proxy.api("tuning"))["enabled"] is False
    assert len(children_of(os.getpid())) == 1


async def test_auto_hands_its_objects_to_another_family(restart, origin, cache_dir):
    await restart()
    released = b"gamma-lru\nbytes\ngamma-lru:gamma=0.0011:exponent=0:remember=8\n"
    await asyncio.to_thread(write_hint, cache_dir / "store/tuning", TUNING_FORMAT, [released])
    proxy = await restart(policy="auto", disk="400KiB")
    assert (await proxy.api("tuning"))["gamma"] == 0.0011
    tuned = await played(proxy, origin, KEYS[:1500])
    assert tuned["setting"].startswith("aged-lfu")
    before = await proxy.metrics()
    await play(proxy, origin, KEYS[-1:] * 50)
    proxy = await restart(policy="auto", disk="400KiB")
    assert await proxy.metric("store_objects disk") == before["gammaproxy_store_objects disk"] > 50
    assert (await proxy.api("tuning"))["setting"].startswith("aged-lfu")


async def test_stalled_tuner_loses_samples_and_no_request(start_proxy, origin, monkeypatch):
    monkeypatch.setattr(feed, "MAX_ROWS", 200)
    proxy = await start_proxy(disk=0)
    await played(proxy, origin, range(150))
    [child] = children_of(os.getpid())
    os.kill(child, signal.SIGSTOP)
    await play(proxy, origin, range(600))
    os.kill(child, signal.SIGCONT)
    dropped = await proxy.metric("tuning_dropped_samples_total")
    assert dropped >= 200
    await proxy.until("tuning_requests_total", 750 - dropped)


async def test_tuner_that_dies_is_replaced(start_proxy, origin, monkeypatch, caplog):
    monkeypatch.setattr(live, "SECONDS_BEFORE_RESTART", 0)
    proxy = await start_proxy(disk=0)
    await played(proxy, origin, range(150))
    os.kill(*children_of(os.getpid()), signal.SIGKILL)
    await play(proxy, origin, [1])
    await proxy.until("tuning_failures_total", 1)
    assert "the tuner failed" in caplog.text
    assert (await played(proxy, origin, range(10)))["requests"] == 160


async def test_stop_ends_a_stalled_tuner(restart, origin):
    proxy = await restart()
    await played(proxy, origin, range(150))
    os.kill(*children_of(os.getpid()), signal.SIGSTOP)
    await play(proxy, origin, range(150))
    await restart()
    assert children_of(os.getpid()) == []


async def test_damaged_file_of_tuned_values_is_ignored(restart, cache_dir):
    await restart()
    damage = b"gammaproxy tuning 1\ngamma-lru\nbytes\ngamma-lru:gamma=1:exponent=0:remember=8\n"
    await asyncio.to_thread((cache_dir / "store/tuning").write_bytes, damage + bytes(8))
    assert (await (await restart(policy="gamma-lru")).api("tuning"))["gamma"] == 0.1
