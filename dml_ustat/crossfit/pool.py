"""Run fits on joblib's active backend, with a progress bar."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from typing import TYPE_CHECKING, Any, Self, TypeVar

from ..errors import EstimationError
from .tasks import Round, Task

if TYPE_CHECKING:
    from tqdm import tqdm

    from .cluster import Cluster

_RETRIES = 3
_QUIET_SECONDS = 3

Value = TypeVar("Value")
Finished = Iterator[tuple[int, object]]  # each task's number and result, in any order


def _numbered(
    number: int, function: Callable[..., object], *arguments: object
) -> tuple[int, object]:
    return number, function(*arguments)


def _numbered_for_pickle(
    number: int, function: Callable[..., object], *arguments: object
) -> Callable[[], tuple[int, object]]:
    from joblib import wrap_non_picklable_objects

    result = function(*arguments)
    return wrap_non_picklable_objects(lambda: (number, result), keep_wrapper=False)


def _progress_bar(progress: bool | str) -> tqdm | None:
    """Return a bar, or None if none is wanted or nobody is watching."""
    asked = progress is True
    watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    if not (asked or (progress and watched)):
        return None
    from tqdm import tqdm

    delay = 0 if asked else _QUIET_SECONDS
    return tqdm(total=0, desc="Fitting", unit="fit", leave=asked, delay=delay)


def _active_cluster() -> Cluster | None:
    """Return the cluster of joblib's Dask backend, if that is in use."""
    from joblib.parallel import get_active_backend

    if (client := getattr(get_active_backend()[0], "client", None)) is None:
        return None
    from .cluster import Cluster

    return Cluster(client)


class Pool:
    """Runs tasks, and runs again those that a dying worker took with it."""

    def __init__(self, n_jobs: int | None, progress: bool | str) -> None:
        self.n_jobs, self.progress = n_jobs, progress
        self._bar: tqdm | None = None
        self._cluster = None if n_jobs == 1 else _active_cluster()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        """Take the bar down, and let go of the data on a cluster."""
        if self._bar is not None:
            self._bar.close()
        self._bar = None
        if self._cluster is not None:
            self._cluster.release()

    @property
    def workers(self) -> int:
        """How many tasks can run at once."""
        from joblib import effective_n_jobs

        return effective_n_jobs(self.n_jobs) if self._cluster is None else self._cluster.threads

    def complete(self, rounds: Iterable[Round]) -> None:
        """Run some rounds, each after the last has been kept."""
        for one in rounds:
            if one.light:
                calls = (task.call() for task in one.tasks)
                one.keep([function(*arguments) for function, *arguments in calls])
            else:
                one.keep(list(self.results(one.tasks, one.shared)))

    def finish(self, course: Generator[Round, None, Value]) -> Value:
        """Run the rounds that a course asks for, and return what it returns."""
        while True:
            try:
                one = next(course)
            except StopIteration as end:
                return end.value
            self.complete([one])

    def results(self, tasks: Sequence[Task], shared: Sequence[object]) -> Iterator[Any]:
        """Yield the tasks' results in order. `shared` lists the arguments that many take."""
        early: dict[int, object] = {}
        turn = 0
        for number, result in self._despite_deaths(tasks, shared):
            early[number] = result
            while turn in early:
                yield early.pop(turn)
                turn += 1

    def _despite_deaths(self, tasks: Sequence[Task], shared: Sequence[object]) -> Finished:
        self._expect(sum(task.fits for task in tasks))
        left = dict(enumerate(tasks))
        for _ in range(_RETRIES + 1):
            try:
                if self._cluster is None:
                    finished = self._on_machine(dict(left))
                else:
                    finished = self._cluster.run(dict(left), shared)
                for number, result in finished:
                    fits = left.pop(number).fits
                    if self._bar is not None:
                        self._bar.update(fits)
                    yield number, result
                return
            except (BrokenExecutor, CancelledError) as error:
                cause = error
        raise EstimationError(
            f"Workers failed {_RETRIES + 1} times, with {sum(t.fits for t in left.values())} fits "
            f"left ({cause}). The usual cause is too little memory; lower n_jobs."
        ) from cause

    def _on_machine(self, tasks: Mapping[int, Task]) -> Finished:
        """Run the tasks through joblib."""
        from joblib import Parallel, delayed, wrap_non_picklable_objects
        from joblib.parallel import get_active_backend

        numbered = ((number, task.call()) for number, task in tasks.items())
        # Threads share the warning filters, and jobs that overlap would leave theirs behind.
        with warnings.catch_warnings():
            if get_active_backend()[0].supports_return_generator:
                calls = (delayed(_numbered)(number, *call) for number, call in numbered)
                yield from Parallel(self.n_jobs, return_as="generator_unordered")(calls)
                return
            # The multiprocessing backend returns all at once, and knows only plain pickle.
            calls = (
                delayed(_numbered_for_pickle)(number, wrap_non_picklable_objects(function), *data)
                for number, (function, *data) in numbered
            )
            yield from (unwrap() for unwrap in Parallel(self.n_jobs)(calls))

    def _expect(self, count: int) -> None:
        if self._bar is None:
            self._bar = _progress_bar(self.progress)
        if self._bar is not None:
            self._bar.total += count
