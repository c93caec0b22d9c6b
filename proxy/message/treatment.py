"""What the operator's rules say of one request."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Treatment:
    never_cache: bool = False
    lifetime: float | None = None
    """In place of the origin's. With 0, the response is kept but validated at every use."""
    immutable: bool = False
    max_stale: float | None = None
    follow_redirects: bool = False
    collapse: bool = True
    verify: bool = False
    ignore_no_cache: bool = False
    optional: bool = False
    protocols: tuple[str, ...] = ()

    @property
    def is_checked_artefact(self) -> bool:
        return self.verify and self.immutable
