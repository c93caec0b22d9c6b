"""Settings of the whole process, for one that does nothing but serve."""

import gc
import resource
from contextlib import suppress

_SPARE_DESCRIPTORS = 2048
# At the usual 700, the objects of requests that are merely under way set off a collection.
_OBJECTS_BETWEEN_COLLECTIONS = 20_000


def prepare_process(clients: int) -> None:
    """Call it after the imports."""
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # Each client may need a second descriptor for its origin.
    wanted = 2 * clients + _SPARE_DESCRIPTORS
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard != resource.RLIM_INFINITY:
        wanted = min(wanted, hard)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
