"""Copies of a built model on other rows, weights or outcomes.

A subclass's constructor is unknown, so a copy is made from the attributes. This is the only
module of the checks that knows how models and samples are put together.
"""

from __future__ import annotations

import copy
import pickle
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..base.model import Model
from ..design.sample import Sample

__all__ = [
    "Model",
    "Sample",
    "has_embedding",
    "has_second_steps",
    "on_rows",
    "standard_errors",
    "with_columns",
]


def has_second_steps(model: Model) -> bool:
    """Whether the model fits more than its learners do, with the weights: smoothers, guesses."""
    return model.fold_rules().nested


def has_embedding(model: Model) -> bool:
    """Whether a first step is an autoencoder, which no learner can stand in for."""
    return any(term.kind == "embedding" for term in model.sample.generated)


def standard_errors(sample: Sample, influence: Array) -> Array:
    """Return the standard errors that influence values imply under the sample's design."""
    return sample.survey.se(influence)


def with_columns(model: Model, **columns: Array | None) -> Model:
    """Return a copy that shares no state with the model, with some arrays of the sample changed."""
    twin = copy.copy(model)
    sample = replace(model.sample, **columns)  # type: ignore[arg-type]
    # The checks judge the influence values, which replicate weights would not use.
    sample = replace(sample, weights=sample.weights / sample.weights.mean(), published=None)
    frame = None if "cluster" in columns else sample.frame
    sample = replace(sample, frame=frame and replace(frame, jackknife=False))
    known: dict[int, Any] = {id(model): twin, id(model.sample): sample}
    known[id(model.sample.weights)] = sample.weights  # for an attribute that holds them too
    for name, value in vars(model).items():
        vars(twin)[name] = _own_copy(value, known)
    return twin


def on_rows(model: Model, rows: Array) -> Model:
    """Return a copy on some rows. Attributes that hold a value per row follow the sample."""
    twin, sample = copy.copy(model), model.sample.take(rows)

    def follow(value: Any) -> Any:
        if value is model.sample.weights:
            return sample.weights
        if isinstance(value, np.ndarray | pd.Series | pd.DataFrame):
            return value.take(rows, axis=0) if value.shape[:1] == (model.sample.nobs,) else value
        if type(value) in (list, tuple):
            return type(value)(map(follow, value))
        if type(value) is dict:
            return {key: follow(item) for key, item in value.items()}
        return value

    vars(twin).update(follow(vars(model)))
    layout = replace(sample.layout, index=pd.RangeIndex(len(rows)), used=np.ones(len(rows), bool))
    twin.sample = replace(sample, layout=layout)
    groups = ("cluster", "second_cluster", "strata")
    return with_columns(twin, **{name: _recode(getattr(sample, name)) for name in groups})


def _own_copy(value: Any, known: dict[int, Any]) -> Any:
    try:
        return copy.deepcopy(value, known)
    except (TypeError, ValueError, NotImplementedError, pickle.PicklingError):
        return value  # such as a module or an open file


def _recode(groups: Array | None) -> Array | None:
    return None if groups is None else np.unique(groups, return_inverse=True)[1]
