import random

from proxy.policies.base import Cost
from proxy.policies.spec import parse_policy

LIVE_POLICIES = """
lru gamma-lru gamma-lru:gamma=0.01:curve=flat sieve s3-fifo random lfu window-lfu
window-lfu:window=50 gds gdsf gd-f gd-sfc hybrid gd-hyb gd-window gd-star gd-active-1 gd-active-2
gamma-lru:gamma=0.2:remember=8 gd-window:power=2:remember=10
aged-lfu aged-lfu:exponent=1:grace=0.1 gamma-lru:gamma=0.2:remember=8:grace=0.28
sampled sampled:utility=gd-hyb sampled:utility=gd-window:n=20 sampled:utility=window-lfu:window=50
""".split()  # noqa: SIM905


def build_policy(spec, capacity):
    return parse_policy(spec).build(capacity, random.Random(1).random)


def ranking_of(policy):
    return [key for batch in policy.ranking() for key in batch]


def ask(policy, keys, size=1):
    """The victims of these requests."""
    victims = []
    for key in keys:
        if key in policy:
            policy.access(key)
        else:
            victims += policy.admit(key, size)
    return victims


def check_accounting(policy, calls, successors=()):
    """Makes random calls of every kind. `successors` are for a policy that changes its order."""
    rng, held, listing = random.Random(1), {}, iter(())
    for now in range(calls):
        key, roll, victims = rng.randrange(2000), rng.random(), []
        size = rng.randrange(6000) if rng.random() < 0.004 else rng.randrange(10)
        policy.note_request(key, key // 40 if roll > 0.5 else None, now / 10)
        if roll < 0.002:
            victims = policy.set_capacity(rng.randrange(6000))
        elif roll < 0.004:
            listing = policy.ranking()
        elif roll < 0.013 and successors:
            policy.hand_to(parse_policy(rng.choice(successors)).make_order)
        elif roll < 0.03:
            for listed in next(listing, ()):
                assert listed in held and len(policy.state_of(listed)) < 256
        elif key not in held:
            held[key] = size
            cost = Cost(rng.random() + 0.001, 1000)
            victims = (
                policy.restore(key, size, b"?" * (key % 2))
                if roll < 0.1
                else policy.admit(key, size, cost)
            )
        elif roll < 0.1:
            held[key], victims = size, policy.resize(key, size)
        elif roll < 0.2:
            policy.remove(key)
            del held[key]
        else:
            policy.access(key)
        for victim in victims:
            del held[victim]
        assert len(policy) == len(held)
        assert policy.used == sum(held.values()) <= policy.capacity
    assert sorted(ranking_of(policy)) == sorted(held)
