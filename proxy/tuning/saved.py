"""The tuned setting between runs. A hint: it holds only for the same policy and objective."""

from contextlib import suppress

from proxy.policies.spec import PolicySpec, parse_policy
from proxy.tuning.search import Search


def to_saved(search: Search, setting: PolicySpec) -> bytes:
    return f"{search.spec}\n{search.objective}\n{setting}\n".encode()


def setting_from(search: Search, saved: bytes) -> PolicySpec:
    with suppress(ValueError):
        policy, objective, typed = saved.decode().splitlines()
        setting = parse_policy(typed)
        same_aim = parse_policy(policy) == search.spec and objective == search.objective
        if same_aim and search.includes(setting):
            return setting
    return search.starts[0]
