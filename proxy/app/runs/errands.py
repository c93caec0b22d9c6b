"""`purge` and `explain` on a cache folder, done by whichever process has its store open."""

from proxy.admin.objects import Shelf, explain, purge
from proxy.app.runs import control
from proxy.store.base import PurgeError


async def do_errand(shelf: Shelf, errand: control.Message) -> control.Message:
    """The answer, as `control` describes it."""
    try:
        if "explain" in errand:
            return {"result": await explain(shelf, errand["explain"])}
        return {"result": await purge(shelf, errand["purge"])}
    except (ValueError, PurgeError) as error:
        return {"error": str(error), "busy": False, "mistake": isinstance(error, ValueError)}
