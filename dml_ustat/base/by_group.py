"""Fit a model to each group of its data."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Generator, Hashable, Mapping
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from .._types import Array
from ..crossfit.in_step import InStep, Said
from ..crossfit.pool import Pool
from ..crossfit.tasks import Round
from ..design.build import Source
from ..design.cautions import Cautions
from ..design.data.columns import Table
from ..design.data.subsets import as_groups, group_column, per_row
from ..design.sample import Layout
from ..errors import DataError, DataWarning, DmlWarning, OptionError, show, warn
from ..report.notes import coding_doubts
from .results import Results


def _groups(by: str | ArrayLike, source: Source) -> tuple[str, dict[Hashable, Array]]:
    """Return the grouping's name, and each group's rows within the subset."""
    name, column = group_column(by, source.data)
    groups = as_groups(Table(source.data).option("by", column))
    if groups[source.subset].isna().all():
        raise DataError(f"by={name!r} is missing in every row. Choose another column.")
    if holes := int((groups.isna() & source.subset).sum()):
        warn(f"by={name!r} is missing in {holes:,} rows, which are in no group.", DataWarning)
    levels = enumerate(groups.categories.tolist())
    rows = {level: source.subset & (groups.codes == code) for code, level in levels}
    return name, {level: mask for level, mask in rows.items() if mask.any()}


def narrowed(options: Mapping[str, Any], whole: Layout, group: Layout) -> dict[str, Any]:
    """Cut the options that have a value per row down to the group's rows."""

    def cut(what: str, values: ArrayLike) -> ArrayLike:
        return per_row(what, values, whole)[group.used[whole.used]]

    found = dict(options)
    if found.get("folds") is not None:
        found["folds"] = cut("folds", found["folds"])
    if isinstance(given := found.get("predictions"), Mapping):
        found["predictions"] = {k: cut(f"predictions[{k!r}]", v) for k, v in given.items()}
    return found


def _repeat(said: Said, name: str, known: tuple[str, ...]) -> None:
    """Give each warning once, with its groups, unless the whole model gave it already."""
    for (category, text), levels in said.items():
        message = text.partition(" To silence: ")[0]
        if not issubclass(category, DmlWarning):
            warnings.warn(text, category, stacklevel=4)
        elif message not in known:
            warn(f"For {name} = {show(dict.fromkeys(levels))}: {message}", category)


def fit_groups(
    source: Source | None,
    layout: Layout,
    by: str | ArrayLike,
    course: Callable[[Source], Generator[Round, None, Results]],
    pool: Pool,
) -> dict[Hashable, Results]:
    """Return the results of the groups that can be fitted, each by its `course`."""
    if source is None:
        raise OptionError("fit_by() needs all the data, which a copy lacks. Build the model anew.")
    name, rows = _groups(by, source)
    groups = InStep({
        level: course(replace(source, subset=subset, reserved=(name,), cautions=Cautions()))
        for level, subset in rows.items()
    })  # fmt: skip
    pool.complete(groups.rounds())
    failed = {level: groups.failed[level] for level in rows if level in groups.failed}
    if not groups.results:
        level, first = next(iter(failed.items()))
        first.add_note(f"No group of {name!r} could be fitted. This is the error of {level!r}.")
        raise first
    _repeat(groups.said(), name, layout.cautions)
    for level, cause in failed.items():
        warn(f"{name} = {level!r} could not be fitted, and is left out. {cause}", DataWarning)
    results = {level: groups.results[level] for level in rows if level in groups.results}
    for doubt in coding_doubts(results):
        warn(f"By {name}: {doubt}", DataWarning)
    return results
