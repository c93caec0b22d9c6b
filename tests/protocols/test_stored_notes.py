import shutil
from pathlib import Path
from types import SimpleNamespace

from tests.support.registry import OTHER, OWNER, image_of, pull

# Never make this store again: it is what users of this format have.
SAVED, BASE = Path(__file__).parents[1] / "data" / "notes-1", "http://127.0.0.1:42627"


async def test_first_format_of_notes_still_serves_and_guards(start, cache_dir):
    shutil.copytree(SAVED, cache_dir)
    proxy = await start(offline=True)
    registry = SimpleNamespace(
        base=BASE, token_url=lambda name: f"{BASE}/token?service=mock&scope=repository:{name}:pull"
    )
    for name, login in (("private/app", OWNER), ("app", None)):
        assert await pull(proxy, registry, name, login) == image_of(b"shared", name.encode())
    assert await pull(proxy, registry, "private/app", OTHER) is None
