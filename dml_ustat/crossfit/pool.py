"""Run fits on joblib's active backend, with a progress bar."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from itertools import islice
from typing import Any

from .._types import Array
from ..errors import EstimationError
from . import workers
from .workers import Outcome

_RETRIES = 3
_QUIET_SECONDS = 3

Task = Callable[[], tuple[Any, ...]]  # gives the arguments of `run_job`


def _numbered(number: int, *arguments: Any) -> tuple[int, Outcome]:
    return number, workers.run_job(*arguments)


def _numbered_for_pickle(number: int, *arguments: Any) -> tuple[int, Any]:
    from joblib import wrap_non_picklable_objects

    return number, wrap_non_picklable_objects(workers.run_job(*arguments), keep_wrapper=False)


def progress_bar(progress: bool | str, *, total: int, unit: str) -> Any:
    """Return a bar, or None if none is wanted or nobody is watching."""
    asked = progress is True
    watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    if not (asked or (progress and watched)):
        return None
    from tqdm import tqdm

    delay = 0 if asked else _QUIET_SECONDS
    return tqdm(total=total, desc="Fitting", unit=unit, leave=asked, delay=delay)


class Pool:
    """Runs batches of tasks, and runs again those that a dying worker took with it."""

    def __init__(self, n_jobs: int | None, progress: bool | str) -> None:
        self.n_jobs, self.progress = n_jobs, progress
        self._bar: Any = None
        self._sent: dict[int, tuple[Array, Any]] = {}  # the arrays on a cluster, by their id

    def run(self, tasks: Sequence[Task], shared: Iterable[Any]) -> list[Outcome]:
        """Return each task's outcome. `shared` lists the arrays that many tasks take."""
        from joblib.parallel import get_active_backend

        self._expect(len(tasks))
        backend = get_active_backend()[0]
        client = None if self.n_jobs == 1 else getattr(backend, "client", None)
        done: dict[int, Outcome] = {}
        for _ in range(_RETRIES + 1):
            left = {number: task for number, task in enumerate(tasks) if number not in done}
            try:
                if client is None:
                    finished = self._on_machine(backend, left)
                else:
                    finished = self._on_cluster(client, left, shared)
                for number, outcome in finished:
                    done[number] = outcome
                    if self._bar is not None:
                        self._bar.update()
                return [done[number] for number in range(len(tasks))]
            except (BrokenExecutor, CancelledError) as error:
                self._sent, cause = {}, error
        raise EstimationError(
            f"Workers failed {_RETRIES + 1} times, with {len(tasks) - len(done)} fits left "
            f"({cause}). The usual cause is too little memory; lower n_jobs."
        ) from cause

    def _on_machine(self, backend: Any, tasks: Mapping[int, Task]) -> Iterator[tuple[int, Outcome]]:
        """Run the tasks through joblib."""
        from joblib import Parallel, delayed, wrap_non_picklable_objects

        # Threads share the warning filters, and jobs that overlap would leave theirs behind.
        with warnings.catch_warnings():
            if backend.supports_return_generator:
                calls = (delayed(_numbered)(number, *task()) for number, task in tasks.items())
                yield from Parallel(self.n_jobs, return_as="generator_unordered")(calls)
                return
            # The multiprocessing backend returns all at once, and knows only plain pickle.
            calls = (
                delayed(_numbered_for_pickle)(number, wrap_non_picklable_objects(job), *arrays)
                for number, (job, *arrays) in ((number, task()) for number, task in tasks.items())
            )
            yield from Parallel(self.n_jobs)(calls)

    def _on_cluster(
        self, client: Any, tasks: Mapping[int, Task], shared: Iterable[Any]
    ) -> Iterator[tuple[int, Outcome]]:
        """Submit to the client of joblib's Dask backend.

        That backend itself sends each array to one worker, and waits forever if that one dies.
        """
        from distributed import KilledWorker, as_completed

        for array in shared:
            if id(array) not in self._sent:
                self._sent[id(array)] = array, client.scatter(array, broadcast=True, hash=False)

        def submit(number: int, task: Task) -> Any:
            arguments = (self._sent[id(a)][1] if id(a) in self._sent else a for a in task())
            return client.submit(_numbered, number, *arguments, pure=False)

        waiting = (submit(*item) for item in tasks.items())
        running = as_completed(islice(waiting, 3 * max(sum(client.nthreads().values()), 1)))
        try:
            for future in running:
                yield future.result()
                running.update(list(islice(waiting, 1)))
        except KilledWorker as error:
            raise BrokenExecutor(error) from error
        finally:
            running.clear()  # Dask cancels the tasks that nothing refers to

    def _expect(self, count: int) -> None:
        if self._bar is None:
            self._bar = progress_bar(self.progress, total=0, unit="fit")
        if self._bar is not None:
            self._bar.total += count

    def close(self) -> None:
        """Take the bar down, and let go of the data on a cluster."""
        if self._bar is not None:
            self._bar.close()
        self._bar, self._sent = None, {}
