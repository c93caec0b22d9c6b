import asyncio
import threading
import weakref

import pytest

from proxy.store.files import Workers


async def test_job_outlasts_its_cancelled_caller_and_close_waits_for_it():
    workers, go, done = Workers(1, "test"), threading.Event(), []
    caller = asyncio.create_task(workers.run(lambda: done.append(go.wait())))
    await asyncio.sleep(0)
    caller.cancel()
    await asyncio.wait([caller])
    go.set()
    await workers.close()
    assert done == [True]
    with pytest.raises(RuntimeError, match="closed"):
        workers.start(print)


async def test_blocked_job_holds_up_no_other_and_a_failure_reaches_its_caller():
    workers, go = Workers(2, "test"), threading.Event()
    blocked = workers.start(go.wait)
    with pytest.raises(ValueError, match="invalid literal"):
        await workers.run(int, "x")
    assert not blocked.done()
    go.set()
    await workers.close()


async def test_idle_thread_keeps_no_argument_alive():
    workers, body, freed = Workers(1, "test"), {1}, threading.Event()
    weakref.finalize(body, freed.set)
    await workers.run(len, body)
    del body
    assert await asyncio.to_thread(freed.wait, 10)
    await workers.close()
