import random

from proxy.policies.spec import parse_policy

LIVE_POLICIES = """
lru gamma-lru gamma-lru:gamma=0.01:curve=flat sieve s3-fifo random lfu window-lfu
window-lfu:window=50 gds gdsf gd-f gd-sfc hybrid gd-hyb gd-window gd-star gd-active-1 gd-active-2
gamma-lru:gamma=0.2:remember=8 gd-window:power=2:remember=10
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
