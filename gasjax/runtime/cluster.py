"""Work on a Dask cluster."""

import contextlib
import logging
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from gasjax.errors import InputError

Item = TypeVar("Item")
WAIT_SECONDS = 60
CHECK_SECONDS = 5.0


def run_on_cluster(
    work: Callable[[Item], Any], items: Sequence[Item], address: str, device: str | None = None
) -> Iterator[tuple[Item, Any]]:
    """Each item as it ends, with its result, or with the error that Dask gave it up for."""
    from distributed import Client, wait

    with contextlib.ExitStack() as stack:
        try:
            client = stack.enter_context(Client(address, timeout=WAIT_SECONDS / 4))
            if not _workers(client):  # Dask would wait in silence for paused ones too
                client.wait_for_workers(1, WAIT_SECONDS)
        except (OSError, ValueError) as error:
            raise InputError(
                f"{address}: no scheduler with workers answers ({error}). Start them first."
            ) from None
        needs = resources_for(device, _workers(client))
        waiting = {client.submit(work, item, pure=False, resources=needs): item for item in items}
        said = None
        while waiting:
            try:
                wait(list(waiting), CHECK_SECONDS, "FIRST_COMPLETED")
            except TimeoutError:
                if (obstacle := _obstacle(client)) and obstacle != said:
                    logging.getLogger("gasjax").warning("No worker can take work: %s", obstacle)
                said = obstacle
            except Exception:  # a lost scheduler cancels the futures, and each then says so
                pass
            for future in [future for future in waiting if future.done()]:
                try:
                    found = future.result()
                except Exception as error:  # Dask has already tried it again on other workers
                    found = error
                yield waiting.pop(future), found


def resources_for(device: str | None, workers: list[dict[str, Any]]) -> dict[str, int] | None:
    """Work for a GPU goes to the workers that declare one, if any does."""
    wants_gpu = str(device).strip().lower().startswith(("gpu", "cuda"))
    declared = any("GPU" in worker.get("resources", {}) for worker in workers)
    return {"GPU": 1} if wants_gpu and declared else None


def _workers(client: Any) -> list[dict[str, Any]]:
    return list(client.sync(client.scheduler.identity, n_workers=-1)["workers"].values())


def _obstacle(client: Any) -> str | None:
    """Why nothing can run, if that is so."""
    try:
        workers = _workers(client)
    except (OSError, AttributeError):  # the scheduler is lost
        return None
    if not workers:
        return "all have left. Waiting for a new one."
    if all(worker["status"] == "paused" for worker in workers):
        return "all are paused near their memory limit. Restart them with a higher --memory-limit."
    return None
