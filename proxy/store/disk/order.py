"""The policy's order and counts between runs. A hint: a file that cannot be read is ignored."""

from collections.abc import Iterator
from pathlib import Path

from proxy.policies.base import RANKING_BATCH, Policy, is_portable
from proxy.store.disk.hints import ORDER_FORMAT, read_hint, write_hint
from proxy.store.files import Workers, give_way


async def save_order(policy: Policy[bytes], kind: str, path: Path, workers: Workers) -> None:
    """Raises OSError."""
    pieces = [f"{kind}\n".encode()]
    keys_this_step = 0
    for keys in policy.ranking():
        states = zip(keys, map(policy.state_of, keys), strict=True)
        pieces.append(b"".join([b"%c%b%c%b" % (len(k), k, len(s), s) for k, s in states]))
        # An empty batch stands for a step of sorting.
        keys_this_step += len(keys) or RANKING_BATCH
        if keys_this_step >= RANKING_BATCH:
            keys_this_step = 0
            await give_way()
    await workers.run(write_hint, path, ORDER_FORMAT, pieces)


async def saved_order(kind: str, path: Path, workers: Workers) -> Iterator[tuple[bytes, bytes]]:
    """The keys, the next victim last, each with its state if a policy of this kind can use it."""
    return _records_in(await workers.run(read_hint, path, ORDER_FORMAT), kind)


def _records_in(content: bytes, kind: str) -> Iterator[tuple[bytes, bytes]]:
    same_kind = content.startswith(f"{kind}\n".encode())
    position, end = content.find(b"\n") + 1, len(content)
    while position < end:
        key_end = position + 1 + content[position]
        if key_end >= end:
            return
        key = content[position + 1 : key_end]
        position = key_end + 1 + content[key_end]
        state = content[key_end + 1 : position]
        yield key, state if same_kind or is_portable(state) else b""
