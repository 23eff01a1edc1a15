"""The one seam to a cluster: a map over chunks. Scheduling and retries are Dask's."""

import contextlib
import importlib
import itertools
import uuid
from collections.abc import Callable, Iterable, Iterator
from types import ModuleType
from typing import Any, TypeVar

from seirjax.errors import ComputationError, InputError
from seirjax.runtime.configure import configure

Item = TypeVar("Item")
Result = TypeVar("Result")

_PROCESS = uuid.uuid4().hex


def cluster_extra(module: str, purpose: str) -> ModuleType:
    """Import a module of the `cluster` extra, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f'{purpose} needs {module}. In the seirjax folder, run: pip install ".[cluster]"') from None


def map_chunks(
    function: Callable[[Item], Result], items: Iterable[Item], scheduler: Any = None
) -> Iterator[tuple[int, Result]]:
    """Yield `(index, function(item))` for every item, as each finishes.

    `scheduler` is None to work here and in order, the address of a Dask scheduler, or a `distributed.Client`, which
    is left open. Items are drawn only as workers need them. An error that `function` raises is raised here.

    >>> dict(map_chunks(abs, [-3, 4]))
    {0: 3, 1: 4}
    """
    if scheduler is None:
        yield from enumerate(map(function, items))
        return
    distributed = cluster_extra("distributed", "A scheduler")
    with _connected(distributed, scheduler) as client:
        running: dict[Any, int] = {}
        waiting, finished = enumerate(items), distributed.as_completed(loop=client.loop)

        def top_up() -> None:
            room = 2 * max(sum(client.nthreads().values()), 1) - len(running)
            for index, item in itertools.islice(waiting, max(room, 0)):
                future = client.submit(_on_worker, _Parcel(function, item, _PROCESS), pure=False)
                running[future] = index
                finished.add(future)

        try:
            top_up()
            for future in finished:
                yield running.pop(future), future.result()
                top_up()
        except distributed.KilledWorker as error:
            raise ComputationError(
                "One chunk ended every worker that tried it. Give the workers more memory."
            ) from error
        except (distributed.CancelledError, distributed.comm.CommClosedError) as error:
            raise ComputationError("The Dask scheduler went away. Start it again, and rerun.") from error
        finally:
            for future in running:
                future.release()


def _connected(distributed: ModuleType, scheduler: Any) -> Any:
    if isinstance(scheduler, distributed.Client):
        return contextlib.nullcontext(scheduler)
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(f"scheduler must be an address such as tcp://127.0.0.1:8786, or a Client, not {scheduler!r}.")
    try:
        return distributed.Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler}: {error}. Start one with `dask scheduler`, and give the "
            "address that it prints."
        ) from None


class _Parcel:
    """A call that Dask passes on whole. It would search a bare tuple or dict for tasks, and rebuild it."""

    def __init__(self, function: Callable[[Any], Any], item: Any, sender: str) -> None:
        self.function, self.item, self.sender = function, item, sender


def _on_worker(parcel: _Parcel) -> Any:
    if parcel.sender != _PROCESS:  # a worker that is a thread of the caller's must leave the caller's settings alone
        configure()
    return parcel.function(parcel.item)
