"""The shipped sets of rules and intercepted hosts. Each is a TOML file in `presets`."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from proxy.rules.hosts import HostPattern, parse_host_pattern
from proxy.rules.rule import Rule, parse_rules

_FOLDER = files("proxy.rules") / "presets"


class Preset(NamedTuple):
    name: str
    intercept: tuple[HostPattern, ...]
    rules: tuple[Rule, ...]

    def __str__(self) -> str:
        return self.name


@cache
def load_preset(typed: str) -> Preset:
    """Raises ValueError."""
    names = sorted(file.name.removesuffix(".toml") for file in _FOLDER.iterdir())
    if (name := typed.lower()) not in names:
        raise ValueError(f"unknown preset {typed!r}; choose from: {', '.join(names)}")
    content = tomllib.loads((_FOLDER / f"{name}.toml").read_text("utf-8"))
    hosts = tuple(map(parse_host_pattern, content["intercept"]))
    return Preset(name, hosts, parse_rules(content["rules"]))
