"""Measure how far an estimate moves when a nuisance is nudged."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from .._types import Array
from ..crossfit.nuisance import Key, is_binary
from ..crossfit.store import Store
from ..design.sample import Sample
from ..inference.estimate import Estimate

_LARGE, _SURE = 0.5, 4.0  # a flagged shift is this many standard errors, with this z statistic


def _standard(values: Array) -> Array:
    return (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-300)


def _directions(fitted: Array, features: Array) -> Iterator[Array]:
    """Yield bounded, non-monotone functions of the features, shaped like the predictions."""
    level = _standard(fitted)
    yield 0.6 + 0.4 * np.cos(2 * level)
    yield np.sin(1.5 * level)
    if features.shape[1]:
        index = _standard(_standard(features) @ (1 + np.arange(features.shape[1]) * 0.618 % 1))
        yield np.sin(1.5 * index + 1).reshape(-1, *[1] * (fitted.ndim - 1))


def _sizes(store: Store, name: str, keys: list[Key], fitted: Array) -> Array:
    """Return nudges of order n^(-1/4), the error that the theory allows a first step.

    They keep a probability inside (0, 1) and a positive prediction positive.
    """
    rows = store.steps[name].rows
    rows = np.ones(len(fitted), bool) if rows is None else rows
    target = store.stitch(keys, store.target)[rows]
    rate = min(len(fitted) ** -0.25, 0.25)
    if is_binary(target) and fitted.min() >= 0 and fitted.max() <= 1:
        return rate * fitted * (1 - fitted)
    noise, signal = (target - fitted[rows]).std(axis=0), fitted.std(axis=0)
    size = rate * np.where(signal > 1e-9 * noise, np.minimum(noise, 2 * signal), noise)
    return np.minimum(size, rate * 2 * fitted) if fitted.min() > 0 else size * np.ones(fitted.shape)


def nudge_nuisances(
    sample: Sample, store: Store, estimate: Callable[[], Estimate], keys: Callable[[str], list[Key]]
) -> pd.DataFrame:
    """Return each nuisance's largest shift.

    Half the gap between a nudge and its opposite cancels the second-order effect, which every
    moment has, and leaves the first-order one.
    """
    survey = sample.survey
    base = estimate()
    se = survey.se(base.influence) + 1e-300
    table = {}
    for name, step in store.steps.items():
        if step.learn is not None or step.companion:
            continue
        fitted = store.stitch(keys(name))
        sizes = _sizes(store, name, keys(name), fitted)
        features = sample.controls if callable(step.features) else step.features
        found: list[tuple[bool, float, float, str]] = []
        for direction in _directions(fitted, features):
            moved = []
            for sign in (1, -1):
                store.nudges = {name: partial(np.add, sign * sizes * direction)}
                moved.append(estimate())
            store.nudges = {}
            shift = np.abs(moved[0].params - moved[1].params) / 2
            z = shift / (survey.se((moved[0].influence - moved[1].influence) / 2) + 1e-9 * se)
            flags = (shift > _LARGE * se) & (z > _SURE)
            found += zip(flags, shift / se, z, base.names, strict=True)
        flagged, size, z, parameter = max(found)
        table[name] = (parameter, float(size), float(z), not flagged)
    columns = ["parameter", "shift", "z", "orthogonal"]
    return pd.DataFrame.from_dict(table, "index", columns=columns).rename_axis("nuisance")
