from tests.support.messages import noise
from tests.support.registry import pull


async def test_image_lists_by_urls_that_explain_and_purge_take(proxy, origin, registry):
    image = registry.push("app", noise(100_000))
    for _ in range(2):
        await pull(proxy, registry, "app")
    listed = await proxy.api("objects")
    assert [each["bytes"] for each in listed["objects"]] == sorted(map(len, image), reverse=True)
    assert [host["host"] for host in listed["hosts"]] == [origin.authority]
    stored = await proxy.metric("store_objects disk")
    assert listed["notes"]["count"] == stored - len(image) > 0
    largest = listed["objects"][0]
    assert largest["url"] == registry.blob_url("app", max(image, key=len))
    for name in ("url", "id"):
        explained = await proxy.api("explain", params={name: largest[name]})
        assert (explained["url"], "authorises" in explained["summary"]) == (largest["url"], True)
    for tag, words in [("1", "Stored."), ("unseen", "stored by their content")]:
        by_tag = await proxy.api("explain", params={"url": f"{origin.base}/v2/app/manifests/{tag}"})
        assert words in by_tag["summary"]
    assert await proxy.api("purge", "POST", json={"url": largest["url"]}) == {"purged": 1}
    assert await pull(proxy, registry, "app") == image


async def test_explain_promises_no_copy_of_what_a_rule_keeps_out(start, origin):
    proxy = await start(rules=[{"host": "127.0.0.1", "never_cache": True}])
    explained = await proxy.api("explain", params={"url": f"{origin.base}/v2/app/manifests/1"})
    assert explained["summary"].startswith("Not stored")
