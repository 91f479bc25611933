"""Send fits that have the same features and rows to a worker together."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from .._types import Array
from .tasks import Call, Task
from .workers import Job, run_jobs

_MOST_FITS = 20  # in a batch; more share little more, and the progress bar would stand still
_BATCHES_PER_WORKER = 8  # with fewer, some would be idle for long at the end

Label = TypeVar("Label", bound=Hashable)


@dataclass(frozen=True)
class Order:
    """One fit: the arrays that `run_jobs` takes, and what gives its job and target.

    A fit of all arms at once also has each row's arm.
    """

    arrays: tuple[Any, ...]
    excluded: frozenset[int]
    job: Callable[[], tuple[Job, Array]]
    arms: Array | None = None


def in_batches(orders: Mapping[Label, Order], workers: int) -> tuple[list[Label], list[Task]]:
    """Return tasks that each give a list of outcomes, and the labels of all those in turn."""
    alike: dict[Hashable, list[Label]] = defaultdict(list)
    for label, order in orders.items():
        alike[tuple(map(id, order.arrays)), order.excluded].append(label)
    most = len(orders) // (_BATCHES_PER_WORKER * workers) if workers > 1 else len(orders)
    size = max(min(most, _MOST_FITS), 1)
    batches = [same[at : at + size] for same in alike.values() for at in range(0, len(same), size)]
    tasks = [Task(partial(_call, [orders[k] for k in batch]), len(batch)) for batch in batches]
    return [label for batch in batches for label in batch], tasks


def _call(orders: list[Order]) -> Call:
    jobs, targets = zip(*(order.job() for order in orders), strict=True)
    return partial(run_jobs, jobs), *orders[0].arrays, *targets, *(o.arms for o in orders)
