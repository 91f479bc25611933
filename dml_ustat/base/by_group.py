"""Fit a model to each group of its data."""

from __future__ import annotations

import re
import warnings
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._types import Array
from ..design.build import Source
from ..design.cautions import Cautions
from ..design.columns import Table
from ..design.rows import as_groups, group_column, per_row
from ..design.sample import Layout
from ..errors import DataError, DataWarning, DmlError, DmlWarning, OptionError, show, warn
from .planning import check_workers

if TYPE_CHECKING:
    from .model import Model

Said = dict[tuple[type[Warning], str], list[Any]]  # the groups that gave each warning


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


def _narrowed(options: Mapping[str, Any], whole: Layout, group: Layout) -> dict[str, Any]:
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


def fit_groups(model: Model, recipe: Recipe, by: Any, options: dict[str, Any]) -> dict[Any, Any]:
    """Return the results of the groups that can be fitted."""
    if (source := recipe.source) is None:
        raise OptionError("fit_by() needs all the data, which a copy lacks. Build the model anew.")
    progress, layout = options.pop("progress", "auto"), model.sample.layout
    check_workers(None, progress)
    name, groups = _groups(by, source)
    results, failed = {}, {}
    said: Said = defaultdict(list)
    for level, rows in groups.items():
        group = replace(source, subset=rows, reserved=(name,), cautions=Cautions())
        try:
            with warnings.catch_warnings(
                record=True, action="always", category=DmlWarning
            ) as caught:
                part = recipe.build(type(model), group)
                own = _narrowed(options, layout, part.sample.layout)
                results[level] = part.fit(**own, progress=False)
        except (DmlError, np.linalg.LinAlgError) as error:
            failed[level] = error
            continue
        for warning in caught:
            said[warning.category, str(warning.message)].append(level)
    if not results:
        level, first = next(iter(failed.items()))
        first.add_note(f"No group of {name!r} could be fitted. This is the error of {level!r}.")
        raise first
    _repeat(said, name, layout.cautions)
    for level, cause in failed.items():
        warn(f"{name} = {level!r} could not be fitted, and is left out. {cause}", DataWarning)
    return results
