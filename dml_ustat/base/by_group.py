"""Fit a model to each group of its data."""

from __future__ import annotations

import re
import warnings
from collections import defaultdict
from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._types import Array
from ..crossfit.pool import Pool
from ..crossfit.tasks import Round, together
from ..crossfit.workers import one_thread
from ..design.build import Source
from ..design.cautions import Cautions
from ..design.data.columns import Table
from ..design.data.subsets import as_groups, group_column, per_row
from ..design.sample import Layout
from ..errors import DataError, DataWarning, DmlError, DmlWarning, OptionError, show, warn
from ..report.notes import coding_doubts
from .findings import give_warnings
from .planning import check_workers

if TYPE_CHECKING:
    from .model import Model

Said = dict[tuple[type[Warning], str], list[Any]]  # the groups that gave each warning
Options = Mapping[str, Any]  # of `fit`
Course = Generator[Round, None, Any]  # yields a group's rounds, and returns its results


@dataclass
class Recipe:
    """How a model was built. With a `group`, it reads that in place of its own data."""

    args: tuple[Any, ...] = ()
    kwargs: Mapping[str, Any] = field(default_factory=dict)
    group: Source | None = None
    source: Source | None = None

    def remember(self, source: Source) -> None:
        """Keep the source, and of the caller's names only those that the formula may read."""
        words = set(re.findall(r"\w+", source.formula))
        scope = {word: source.scope[word] for word in words if word in source.scope}
        self.source = replace(source, scope=scope)
        self.args = tuple(self.source if isinstance(a, Source) else a for a in self.args)

    def build(self, kind: type[Model], group: Source) -> Model:
        """Call the constructor as before, so that a subclass sets itself up for the group."""
        model = kind.__new__(kind)
        model._recipe = Recipe(self.args, self.kwargs, group)
        kind.__init__(model, *self.args, **self.kwargs)
        return model


def _groups(by: Any, source: Source) -> tuple[str, dict[Any, Array]]:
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


def _narrowed(options: Options, whole: Layout, group: Layout) -> dict[str, Any]:
    """Cut the options that have a value per row down to the group's rows."""

    def cut(what: str, values: Any) -> Any:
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


def _group_results(
    kind: type[Model], recipe: Recipe, group: Source, whole: Layout, options: Options, pool: Pool
) -> Course:
    """Build and fit one group's model. Its rounds are yielded, to be run with the others'."""
    part = recipe.build(kind, group)
    own = _narrowed(options, whole, part.sample.layout)
    if kind._has_own_fit():
        return part.fit(**own)
    plan, about_folds = part._checked_plan(part._request(own))
    store, rounds = part._begin(plan, pool, diagnosed=True)
    yield from rounds
    record, findings = part._conclude(store, plan, about_folds)
    give_warnings(findings)
    return part.results_class(record, part, plan)


class _Groups:
    """The groups' fits as they go on in step, with what has become of each."""

    def __init__(self, courses: Mapping[Any, Course]) -> None:
        self.running, self.levels = dict(courses), list(courses)
        self.results: dict[Any, Any] = {}
        self.failed: dict[Any, Exception] = {}
        self.caught: dict[Any, list[warnings.WarningMessage]] = defaultdict(list)

    def rounds(self) -> Iterator[Round]:
        """Yield the next round of all the groups as one, until none has any left."""
        while self.running:
            asked = {level: one for level in list(self.running) if (one := self._next(level))}
            yield together(asked, self._fail)

    def _next(self, level: Any) -> Round | None:
        """Let a group go on until it needs fits, is done or fails."""
        with warnings.catch_warnings(record=True, action="always", category=DmlWarning) as caught:
            try:
                return next(self.running[level])
            except StopIteration as end:
                self.results[level] = end.value
                del self.running[level]
            except (DmlError, np.linalg.LinAlgError) as error:
                self._fail(level, error)
            finally:
                self.caught[level] += caught
        return None

    def _fail(self, level: Any, error: Exception) -> None:
        self.failed[level] = error
        del self.running[level]

    def said(self) -> Said:
        """Return the warnings of the groups that were fitted."""
        said: Said = defaultdict(list)
        for level in self.levels:
            for warning in self.caught[level] if level in self.results else ():
                said[warning.category, str(warning.message)].append(level)
        return said


def fit_groups(model: Model, recipe: Recipe, by: Any, options: Options) -> dict[Any, Any]:
    """Return the results of the groups that can be fitted."""
    if (source := recipe.source) is None:
        raise OptionError("fit_by() needs all the data, which a copy lacks. Build the model anew.")
    n_jobs, progress = options.get("n_jobs", -1), options.get("progress", "auto")
    check_workers(n_jobs, progress)
    layout, (name, rows) = model.sample.layout, _groups(by, source)
    with Pool(n_jobs, progress) as pool, one_thread():
        courses = {}
        for level, subset in rows.items():
            group = replace(source, subset=subset, reserved=(name,), cautions=Cautions())
            courses[level] = _group_results(type(model), recipe, group, layout, options, pool)
        groups = _Groups(courses)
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
