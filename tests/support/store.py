"""Short ways to use a store directly."""

from proxy.common.values import Address
from proxy.store.body import FileSpan
from proxy.store.entry import Entry
from proxy.store.opening import open_store
from proxy.tuning.live import LiveTuning
from proxy.tuning.search import Objective

SOURCE = Address("127.0.0.1", 80)


async def opened_store(policy, memory, disk, folder, clock):
    return await open_store(LiveTuning(policy, Objective.BYTES, clock), memory, disk, folder, clock)


async def put(store, url, response, body=b"body", declared=None):
    with store.open_fill(url) as fill:
        started = fill.start(response, declared, SOURCE)
        return await fill.commit(body) if isinstance(started, Entry) else None


async def read_rest(reader, start=0, stop=1 << 40):
    data = b""
    while start + len(data) < stop and (chunk := await reader.read(start + len(data), stop)):
        data += await chunk.read_some() if isinstance(chunk, FileSpan) else chunk
    return data


async def body_of(entry):
    with entry.body.reader() as reader:
        await reader.prepare([range(1 << 40)])
        return await read_rest(reader)


def bytes_on_disk(folder):
    return sum(path.stat().st_blocks * 512 for path in folder.rglob("*"))
