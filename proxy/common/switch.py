"""A setting that can be changed while the proxy runs."""

from dataclasses import dataclass


@dataclass(slots=True)
class Switch:
    on: bool
