"""Traffic that defeats one policy or another. Each takes a random generator and gives keys."""

import numpy as np

CAPACITY = 1000
_APART = 10**6


def zipf(rng, requests, objects=4000):
    weights = np.arange(1, objects + 1) ** -0.9
    return rng.choice(objects, requests, p=weights / weights.sum())


def loop(objects, passes):
    return np.tile(np.arange(objects), passes)


def in_turn(*phases):
    """Each with objects of its own."""
    return np.concatenate([keys + number * _APART for number, keys in enumerate(phases)])


def mixed(rng, one, other):
    keys = np.empty(len(one) + len(other), int)
    is_one = rng.permutation(len(keys)) < len(one)
    keys[is_one], keys[~is_one] = one, other + _APART
    return keys


def changing_loop(rng):
    versions = np.cumsum(rng.random((8, 4000)) < 0.1, axis=0)
    return loop(4000, 8) + _APART * versions.ravel()


def scans(rng):
    parts = [(zipf(rng, 6000), np.arange(3000) + (number + 1) * _APART) for number in range(6)]
    return np.concatenate([keys for pair in parts for keys in pair])


def sliding(rng, requests):
    return np.arange(requests) // 5 + rng.integers(0, 800, requests)


SHAPES = {
    "popularity that shifts": lambda rng: in_turn(*(zipf(rng, 15_000) for _ in range(5))),
    "popularity, with scans": scans,
    "a sliding working set": lambda rng: sliding(rng, 50_000),
    "sliding, then popularity": lambda rng: in_turn(sliding(rng, 20_000), zipf(rng, 50_000)),
    "builds of 20%, 3 runs each": lambda rng: in_turn(loop(900, 30), *[loop(200, 3)] * 40),
    "builds of 70%, 3 runs each": lambda rng: in_turn(loop(700, 30), *[loop(700, 3)] * 14),
    "20 builds that come back": lambda rng: np.concatenate(
        [loop(200, 3) + build * _APART for build in rng.integers(0, 20, 80)]
    ),
    "a loop of 1.2 caches": lambda rng: loop(1200, 20),
    "a loop of 3 caches": lambda rng: loop(3000, 8),
    "the same, shuffled each pass": lambda rng: rng.permuted(
        loop(3000, 8).reshape(8, -1), axis=1
    ).ravel(),
    "a loop of which 10% changes": changing_loop,
    "a loop amid popular objects": lambda rng: mixed(rng, loop(4000, 8), zipf(rng, 32_000)),
    "one loop, then another": lambda rng: in_turn(loop(2000, 8), loop(2000, 8)),
    "popularity, then a loop": lambda rng: in_turn(zipf(rng, 30_000), loop(3000, 8)),
    "sliding, then a loop": lambda rng: in_turn(sliding(rng, 10_000), loop(3000, 8)),
}
