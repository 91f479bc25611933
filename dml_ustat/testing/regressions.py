"""Checks on what a model asks its learners to fit."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .. import GeneratedModel
from .._types import Array
from ..base.model import Model
from ..design.sample import Sample
from .copies import on_rows, with_columns
from .subject import Fault, Subject, differ

_PARTS = ("target", "features", "rows")


def check_nuisance_order(subject: Subject) -> None:
    """Shuffling the sample must shuffle each regression's target, features and rows."""
    order = np.random.default_rng(0).permutation(subject.model.sample.nobs)
    before, after = _arrays(with_columns(subject.model)), _arrays(on_rows(subject.model, order))
    for (name, part), values in before.items():
        # Looser than rounding, since a feature may come from a small fit of its own.
        if differ(values[order], after[name, part], rtol=1e-6):
            raise Fault(
                f"the {part} of {name!r} changed when the rows were shuffled. They may use a "
                "row's position or neighbours, or data that is not in the sample argument."
            )


def check_leakage(subject: Subject) -> None:
    """No prediction for a row may know that row's outcome, or its own target."""
    _check_features(subject.model)
    if subject.folds is not None:
        _check_predictions(subject, subject.folds == 0)


def _check_features(model: Model) -> None:
    before = _arrays(with_columns(model))
    for role, label, values in _shuffled_columns(model.sample):
        after = _arrays(with_columns(model, **{role: values}))
        moved = {key for key in before if differ(before[key], after[key])}
        for name in (name for name, part in moved if part == "features"):
            # The treatment is a fair feature for a target that does not hold it.
            if role == "outcome" or ((name, "target") in moved and not _reads_outcome(model, name)):
                raise Fault(
                    f"the features of {name!r} are built from {label!r}, so a row's prediction "
                    "has seen what it is to predict. Build them from the controls."
                )


def _reads_outcome(model: Model, name: str) -> bool:
    other = with_columns(model, outcome=_shuffled(model.sample.outcome))
    return differ(_arrays(with_columns(model))[name, "target"], _arrays(other)[name, "target"])


def _check_predictions(subject: Subject, fold: Array) -> None:
    """Shuffle the outcomes within a fold. That keeps their mean, by which a target may centre."""
    sample = subject.model.sample
    treatment = sample.treatment[:, :1]
    treated = (treatment == 1).any(axis=1) & np.isin(treatment, (0, 1)).all()
    outcome = sample.outcome.copy()
    for rows in (fold & treated, fold & ~treated):
        outcome[rows] = _shuffled(outcome[rows])
    even = np.ones(sample.nobs)
    before = subject.refit(weights=even).predictions
    after = subject.refit(weights=even, outcome=outcome).predictions
    for name in before:
        # The package rounds predictions, and a target may come from a numerical search.
        if differ(before[name][fold], after[name][fold], rtol=1e-7):
            raise Fault(
                f"the predictions of {name!r} in a fold changed with that fold's outcomes. Its "
                "target or features may be computed from all rows, or from a row's own outcome. "
                "Give the target as a function with depends=, which sees training rows only."
            )


def _arrays(model: Model) -> dict[tuple[str, str], Array]:
    """Return the arrays of every regression, by its name and their part in it."""
    steps: dict[str, object] = dict(model.nuisances(model.sample))
    if isinstance(model, GeneratedModel):
        steps.update(model.first_steps(model.sample))
    found = {
        (name, part): getattr(step, part, None) for name, step in steps.items() for part in _PARTS
    }
    return {
        key: np.asarray(values, float)
        for key, values in found.items()
        if values is not None and not callable(values)
    }


def _shuffled(values: Array) -> Array:
    """Shuffle the values that are not missing."""
    out, seen = values.copy(), ~np.isnan(values)
    out[seen] = np.random.default_rng(0).permutation(values[seen])
    return out


def _shuffled_columns(sample: Sample) -> Iterator[tuple[str, str, Array]]:
    """Yield a role, the name of one of its columns, and its array with that column shuffled."""
    yield "outcome", sample.layout.outcome, _shuffled(sample.outcome)
    roles = {"treatment": sample.treatment_names, "instrument": sample.instrument_names}
    for role, names in roles.items():
        for column, name in enumerate(names):
            values = getattr(sample, role).copy()
            values[:, column] = _shuffled(values[:, column])
            yield role, name, values
