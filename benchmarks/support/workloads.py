"""The workloads on which gammaproxy is set beside its peers, and its target on each."""

import random
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from support.download_load import DownloadLoad
from support.intercepted_load import InterceptedLoad
from support.load import PlainLoad
from support.processes import MIB

_ZIPF_URLS, _ZIPF_EXPONENT, _ZIPF_DRAWS = 200_000, 0.8, 500_000


def _path(kind, size, number):
    return f"/{kind}/{size}/assets/images/{number % 97}/photo-{number}.webp"


def _objects(kind, size, count):
    def paths():
        numbers = random.Random(1).sample(range(count), count)
        return [_path(kind, size, number) for number in numbers]

    return paths


def _zipf_paths():
    weights = [rank**-_ZIPF_EXPONENT for rank in range(1, _ZIPF_URLS + 1)]
    numbers = random.Random(1).choices(range(_ZIPF_URLS), weights, k=_ZIPF_DRAWS)
    return [_path("fresh", f"{number * 7 % 16 + 1}k", number) for number in numbers]


@dataclass
class Workload:
    title: str
    paths: Callable
    log_code: str | None
    """What the access log must say of the requests. None for a mix of hits and misses."""
    target: float
    """As a multiple of Squid's rate."""
    is_by_clock: bool = False
    """Whether the target is by the clock, rather than by processor time."""
    load: Callable = PlainLoad
    memory: int = 256 * MIB
    disk: int = 1024 * MIB
    intercepts: bool = False
    needs_connect: bool = False

    @property
    def is_all_hits(self):
        return self.log_code in ("TCP_MEM_HIT", "TCP_HIT")


WORKLOADS = {
    "1k": Workload("1 KiB memory hits", _objects("fresh", "1k", 2000), "TCP_MEM_HIT", 1.1),
    "32k": Workload(
        "32 KiB memory hits", _objects("fresh", "32k", 2000), "TCP_MEM_HIT", 3, is_by_clock=True
    ),
    "uncacheable": Workload("1 KiB uncacheable", _objects("no-store", "1k", 2000), "TCP_MISS", 1),
    "tls": Workload(
        "1 KiB memory hits within intercepted TLS",
        _objects("fresh", "1k", 2000),
        "TCP_MEM_HIT",
        1.2,
        load=InterceptedLoad,
        intercepts=True,
        needs_connect=True,
    ),
    "zipf": Workload("Zipf mix", _zipf_paths, None, 0.8, memory=32 * MIB, disk=128 * MIB),
    "1m": Workload("1 MiB memory hits", _objects("fresh", "1m", 50), "TCP_MEM_HIT", 3),
    "disk-32k": Workload(
        "32 KiB disk hits",
        _objects("fresh", "32k", 2000),
        "TCP_HIT",
        1,
        memory=MIB,
    ),
    "disk-100m": Workload(
        "100 MiB disk hits",
        _objects("fresh", "100m", 1),
        "TCP_HIT",
        1,
        load=DownloadLoad,
        memory=MIB,
    ),
    "tunnel": Workload(
        "100 MiB downloads in CONNECT tunnels",
        _objects("no-store", "100m", 1),
        "TCP_TUNNEL",
        1,
        load=partial(DownloadLoad, tunnels=True),
        needs_connect=True,
    ),
}
