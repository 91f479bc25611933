"""Read the options of `fit` into a Plan, and refuse bad ones before anything is fitted."""

from __future__ import annotations

import inspect
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._types import Array
from ..crossfit.folds import Splits
from ..crossfit.nuisance import Step, is_binary
from ..crossfit.store import refuse_classifier
from ..design.rows import per_row
from ..design.sample import Sample
from ..errors import DataError, OptionError, choice, show, suggest, whole
from ..learners.named import NAMED, Chosen, assign, choose

_NO_FREQUENCIES = (
    "Frequency weights are not taken, and as `weights`, which are sampling weights, counts would "
    "give too large a standard error. Repeat the rows: data.loc[data.index.repeat(counts)]."
)


@dataclass(frozen=True)
class Plan:
    """Everything that decides a fit, so that it can be repeated on other features."""

    learner: Any
    splits: Splits
    seed: int
    n_jobs: int | None
    progress: bool | str
    aggregate: str = "median"
    method: str = "dml2"
    given: Mapping[str, Array] = field(default_factory=dict)


def _keywords(functions: Sequence[Any]) -> list[str]:
    parameters = (p for f in functions for p in inspect.signature(f).parameters.values())
    return [p.name for p in parameters if p.default is not p.empty or p.kind is p.KEYWORD_ONLY]


def refuse_unknown(
    unknown: Mapping[str, Any], who: str, takers: Sequence[Any], other: str, others: Sequence[Any]
) -> None:
    """Refuse options that no taker knows, and say so if they belong to the `other` call."""
    for option in unknown:
        misplaced = option in _keywords(others)
        hint = f"Pass it to {other} instead." if misplaced else suggest(option, _keywords(takers))
        if re.fullmatch(r"(f|freq\w*?|counts?)_?(w|weights?)|freq\w*|counts?", option):
            hint = _NO_FREQUENCIES
        raise OptionError(f"{who} has no option {option!r}. {hint}")


def read_seed(random_state: Any) -> int:
    """Return the seed; None draws one, which the results then record."""
    if random_state is None:
        return int(np.random.default_rng().integers(2**31))
    return whole("random_state", random_state, 0)


def check_workers(n_jobs: Any, progress: Any) -> None:
    """Check the options that do not affect the digits."""
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise OptionError(f"n_jobs must be a number of workers, or -1 for all; got {n_jobs!r}.")
    if not isinstance(progress, bool):
        choice("progress", progress, ("auto",))


def read_predictions(
    predictions: Any, steps: Mapping[str, Step], sample: Sample, repeats: int | None
) -> dict[str, Array]:
    """Return the user's predictions, with the splits along the second axis."""
    if predictions is None:
        return {}
    if not isinstance(predictions, Mapping):
        raise OptionError(f"predictions must be a dict by nuisance name: {show(steps)}.")
    out = {}
    for name, values in predictions.items():
        if name not in steps:
            raise OptionError(f"predictions names no nuisance {name!r}. {suggest(name, steps)}")
        what = f"predictions[{name!r}]"
        values = per_row(what, values, sample.layout)
        try:
            frame = hasattr(values, "to_numpy")
            values = values.to_numpy(float, na_value=np.nan) if frame else values.astype(float)
        except (TypeError, ValueError):
            raise DataError(f"{what} must be numeric. Convert it with pd.to_numeric.") from None
        if bad := int((~np.isfinite(values)).sum()):
            raise DataError(f"{what} has {bad:,} missing or infinite values in rows in use.")
        target = steps[name].target
        shape = () if callable(target) else target.shape[1:]
        count, rest = divmod(values[0].size, int(np.prod(shape)))
        misshapen = values.ndim > 2 and values.shape[2:] != (shape or (1,))
        if rest or misshapen or not count or count != (repeats or count):
            raise DataError(
                f"{what} must hold {int(np.prod(shape))} value(s) per row for each of the "
                f"{repeats or 1} split(s) in folds; its shape is {values.shape}."
            )
        out[name] = values.reshape(len(values), count, *shape).copy()
    if len({v.shape[1] for v in out.values()} - {1}) > 1:
        raise DataError("The predictions differ in their number of splits. Shape them alike.")
    return out


def binary_columns(sample: Sample) -> dict[str, Array]:
    """Return the 0/1 columns that folds must be balanced on, most important first."""
    layout = sample.layout
    found = [
        *zip(layout.instrument.names, sample.instrument.T, strict=True),
        *zip(layout.treatment.names, sample.treatment.T, strict=True),
    ]
    selection = np.isnan(sample.outcome).any() and sample.generated
    found = [] if selection else found  # regressors of a selection model are not predicted
    found += [(g.target_name, g.target) for g in sample.generated if g.target is not None]
    found.append((layout.outcome, sample.outcome))
    return {name: values for name, values in found if is_binary(values) and np.ptp(values)}


def check_arms(columns: Mapping[str, Array], cluster: Array | None, count: int) -> None:
    """Refuse a 0/1 column whose rarer value cannot reach every fold."""
    for name, values in columns.items():
        units = np.arange(len(values)) if cluster is None else cluster
        zeros, ones = (int(np.count_nonzero(np.bincount(units[values == v]))) for v in (0, 1))
        if min(zeros, ones) < count:
            what = "rows" if cluster is None else "clusters"
            raise DataError(
                f"{name!r} is 1 in {ones:,} and 0 in {zeros:,} of {units.max() + 1:,} {what}, "
                f"and each of the {count} folds needs both. Use more data, or lower n_folds."
            )


def choose_learners(
    learner: Any, steps: Mapping[str, Step], given: Collection[str], default: Any
) -> dict[str, Chosen]:
    """Return the learner of each role; `default` stands in for `auto`."""
    roles = list(dict.fromkeys(step.role for step in steps.values() if step.learn is None))
    wishes = assign(learner, roles)
    out = {}
    for name, step in steps.items():
        if name in given:
            continue
        if step.learn is not None:
            out[step.role] = Chosen("autoencoder", step.learn)
            continue
        wish = wishes[step.role]
        out[step.role] = choose(default if isinstance(wish, str) and wish == "auto" else wish)
        rows = slice(None) if step.rows is None else step.rows
        if not callable(step.target) and not is_binary(step.target[rows]):
            refuse_classifier(out[step.role], step.role)
    if isinstance(learner, str):
        choice("learner", learner, NAMED)  # even if nothing is left to fit
    return out
