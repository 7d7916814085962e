"""Sending the data to each Dask worker once. Imported only when joblib runs on Dask."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any
from uuid import uuid4

from distributed import WorkerPlugin, get_worker


class _Keeper(WorkerPlugin):
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function


@contextmanager
def kept_on_workers(function: Callable[..., Any], client: Any) -> Iterator[Callable[..., Any]]:
    """Yield a light stand-in for a function that holds data, to be called on the workers.

    Dask's memory manager drops a worker's copy of scattered data between tasks. It leaves a
    plugin alone, and the scheduler hands one to any worker that joins later.
    """
    name = f"sklbias-{uuid4().hex}"
    try:
        client.register_plugin(_Keeper(function), name=name)
        yield partial(_call, name)
    finally:
        with suppress(ValueError, OSError):  # It was never registered, or the cluster is gone.
            client.unregister_worker_plugin(name)


def _call(name: str, *arguments: Any) -> Any:
    keeper = get_worker().plugins.get(name)
    # After an interrupt the function is gone, and nobody waits for the tasks that are left.
    return keeper.function(*arguments) if isinstance(keeper, _Keeper) else None
