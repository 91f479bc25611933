"""Run tasks on the client of joblib's Dask backend. Importing this needs Dask.

That backend itself sends each array to one worker, and waits forever if that one dies. Data that
is scattered to all does not stay either, as Dask's memory manager drops the copies that no task is
using. So it travels in a worker plugin, which also reaches workers that start later.
"""

from __future__ import annotations

import contextlib
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from itertools import islice

from distributed import Client, Future, KilledWorker, Worker, WorkerPlugin, as_completed, get_worker

from .tasks import Task

_QUEUED = 3  # tasks per thread, so that none waits for its next
_PARCELS: dict[tuple[str, str], list[object]] = {}  # on a worker: by its address and their name


class _Parcel(WorkerPlugin):
    """Data that a worker holds from when it gets them until they are unregistered."""

    def __init__(self, items: list[object]) -> None:
        self.name, self.items = f"dml_ustat-{uuid.uuid4().hex}", items

    def setup(self, worker: Worker) -> None:
        _PARCELS[worker.address, self.name] = self.items

    def teardown(self, worker: Worker) -> None:
        _PARCELS.pop((worker.address, self.name), None)


@dataclass(frozen=True)
class _Ticket:
    """Stands for an item of a parcel among a task's arguments."""

    parcel: str
    place: int

    def item(self) -> object:
        return _PARCELS[get_worker().address, self.parcel][self.place]


def _numbered(
    number: int, function: Callable[..., object], *arguments: object
) -> tuple[int, object]:
    return number, function(*(a.item() if isinstance(a, _Ticket) else a for a in arguments))


class Cluster:
    """A Dask client, with the data that its workers hold for one pool."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self._parcels: list[_Parcel] = []  # they hold the items, so that the ids stay their own
        self._tickets: dict[int, _Ticket] = {}

    @property
    def threads(self) -> int:
        """How many tasks can run at once."""
        return max(sum(self.client.nthreads().values()), 1)

    def _send(self, shared: Sequence[object]) -> None:
        """Give every worker the items that it does not hold yet."""
        if not (new := {id(item): item for item in shared if id(item) not in self._tickets}):
            return
        self._parcels.append(parcel := _Parcel(list(new.values())))
        try:
            self.client.register_plugin(parcel)
        except OSError as error:  # a worker died meanwhile
            raise BrokenExecutor(error) from error
        self._tickets |= {key: _Ticket(parcel.name, place) for place, key in enumerate(new)}

    def run(
        self, tasks: Mapping[int, Task], shared: Sequence[object]
    ) -> Iterator[tuple[int, object]]:
        """Yield each task's number and result, as they end."""
        self._send(shared)

        def submit(number: int, task: Task) -> Future:
            call = (self._tickets.get(id(argument), argument) for argument in task.call())
            return self.client.submit(_numbered, number, *call, pure=False)

        waiting = (submit(*item) for item in tasks.items())
        running = as_completed(islice(waiting, _QUEUED * self.threads))
        try:
            for future in running:
                yield future.result()
                running.update(list(islice(waiting, 1)))
        except KilledWorker as error:
            raise BrokenExecutor(error) from error
        finally:
            running.clear()  # Dask cancels the tasks that nothing refers to

    def release(self) -> None:
        """Let the workers drop the data."""
        while self._parcels:
            with contextlib.suppress(OSError, ValueError):  # a worker is gone, or never had them
                self.client.unregister_worker_plugin(self._parcels.pop().name)
        self._tickets.clear()
