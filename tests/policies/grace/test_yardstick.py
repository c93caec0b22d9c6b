import random

from proxy.policies.grace import yardstick
from proxy.policies.grace.records import NO_EPOCH
from proxy.policies.lru import Lru


def near_requests(stick, keys, capacity):
    epochs, near = {}, []
    for key in keys:
        epoch = epochs.get(key, NO_EPOCH)
        near.append(epoch >= stick.horizon)
        if epoch != stick.epoch:
            epochs[key] = stick.renew(epoch, (1 + key % 5) / capacity)
    return near


def test_it_says_what_lru_would_hit():
    keys = random.Random(1).choices(range(3000), [rank**-0.7 for rank in range(1, 3001)], k=20_000)
    missed = set(Lru(2000).replay(keys, [1 + key % 5 for key in keys]))
    near = near_requests(yardstick.Yardstick(), keys, 2000)
    assert sum(is_near == (place in missed) for place, is_near in enumerate(near)) < 0.005 * 20_000


def test_idle_key_stays_near_though_its_epoch_has_been_merged(monkeypatch):
    monkeypatch.setattr(yardstick, "MAX_EPOCHS", 16)
    stick = yardstick.Yardstick()
    assert near_requests(stick, [999, *[*range(100)] * 50, 999], 2000)[-1]
    assert len(stick._shares) <= 16 < stick.epoch
