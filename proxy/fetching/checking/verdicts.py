"""Whether a stored body is the artefact that it should be. This blocks."""

import io
from enum import Enum
from typing import BinaryIO

from proxy.ecosystems.base import Artefact, Listed
from proxy.ecosystems.formats import MALFORMED
from proxy.fetching.checking.body_file import decoded


class Verdict(Enum):
    """The value of a bad one says what is wrong with the file."""

    CONFIRMED = "has the right hash"
    PLAUSIBLE = "has the right format"
    MALFORMED = "is not a whole file of its kind"
    DIFFERENT = "is not the file that its index or its URL names"

    @property
    def is_bad(self) -> bool:
        return self in (Verdict.MALFORMED, Verdict.DIFFERENT)


def judge(artefact: Artefact, listed: Listed | None, is_gzipped: bool, file: BinaryIO) -> Verdict:
    """Servers label a .tar.gz as gzipped too, so it may be right with or without its coding."""
    verdict = _judge(artefact, listed, decoded(file) if is_gzipped else file)
    if is_gzipped and verdict.is_bad:
        file.seek(0)
        # Only a hash will do, since compressed bytes never look like a page.
        if _judge(artefact, listed, file) is Verdict.CONFIRMED:
            return Verdict.CONFIRMED
    return verdict


def _judge(artefact: Artefact, listed: Listed | None, file: BinaryIO) -> Verdict:
    try:
        if digest := artefact.digest or (listed and listed.digest):
            found = artefact.hash(file, digest.algorithm)
            return Verdict.CONFIRMED if found == digest.hex.lower() else Verdict.DIFFERENT
        if not artefact.format(file):
            return Verdict.MALFORMED
        if listed is not None and listed.size not in (None, file.seek(0, io.SEEK_END)):
            return Verdict.DIFFERENT
    except MALFORMED:
        return Verdict.MALFORMED
    return Verdict.PLAUSIBLE
