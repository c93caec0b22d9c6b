"""The tuned setting between runs. A hint: it holds only for the objective that it served.

A parameter that it lacks, as those of an earlier release lack `grace`, is the starting one.
"""

from contextlib import suppress

from proxy.policies.spec import PolicySpec, parse_policy
from proxy.tuning.search import Search


def to_saved(search: Search, setting: PolicySpec) -> bytes:
    return f"{search.spec}\n{search.objective}\n{setting}\n".encode()


def setting_from(search: Search, saved: bytes) -> PolicySpec:
    with suppress(ValueError):
        policy, objective, typed = saved.decode().splitlines()
        setting, saver = _succeeding(parse_policy(typed)), parse_policy(policy)
        # `gamma-lru` was the default before `auto`.
        is_heir = search.spec.name == "auto" and saver == PolicySpec("gamma-lru", {})
        if objective == search.objective and (saver == search.spec or is_heir):
            for start in search.starts:
                whole = start.but(**setting.arguments)
                if start.name == setting.name and search.includes(whole):
                    return whole
    return search.starts[0]


def _succeeding(setting: PolicySpec) -> PolicySpec:
    """`auto` once had `gd-window`, exact and sampled, where it now has `aged-lfu`."""
    if setting.rule != "gd-window":
        return setting
    # Its values went as count^power / size^exponent.
    exponent = setting.arguments.get("exponent", 0) / setting.arguments.get("power", 1)
    return PolicySpec("aged-lfu", {"exponent": round(4 * exponent) / 4})
