"""Measure how far an estimate moves when a nuisance is nudged."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from .._types import Array
from ..crossfit.step import Key, Step, is_binary
from ..inference.estimate import Estimate
from .evaluation import Nudge, NuisanceStore

_LARGE, _SURE = 0.5, 4.0  # a flagged shift is this many standard errors, with this z statistic

Function = Callable[[Array], Array]


def _standardiser(values: Array) -> Function:
    centre, scale = values.mean(axis=0), values.std(axis=0) + 1e-300
    return lambda other: (other - centre) / scale


def _directions(step: Step, fitted: Array) -> Iterator[Nudge]:
    """Yield bounded, non-monotone functions of a point, shaped like the predictions there."""
    level, standard = _standardiser(fitted), _standardiser(step.features)
    yield lambda values, _: 0.6 + 0.4 * np.cos(2 * level(values))
    yield lambda values, _: np.sin(1.5 * level(values))
    if step.features.size and "features" not in step.computed:
        mix, shape = 1 + np.arange(step.features.shape[1]) * 0.618 % 1, [1] * (fitted.ndim - 1)
        index = _standardiser(standard(step.features) @ mix)
        yield lambda _, x: np.sin(1.5 * index(standard(np.asarray(x)) @ mix) + 1).reshape(
            -1, *shape
        )


def _size(step: Step, target: Array, fitted: Array) -> Function:
    """Return the size of a nudge at some values: of order n^(-1/4), as the theory allows.

    It keeps a probability inside (0, 1) and a positive prediction positive.
    """
    rows = np.ones(len(fitted), bool) if step.rows is None else step.rows
    rate = min(len(fitted) ** -0.25, 0.25)
    if is_binary(target[rows]) and fitted.min() >= 0 and fitted.max() <= 1:
        return lambda values: rate * values * (1 - values)
    noise, signal = (target - fitted)[rows].std(axis=0), fitted.std(axis=0)
    size = rate * np.where(signal > 1e-9 * noise, np.minimum(noise, 2 * signal), noise)
    share = 2 * rate if fitted.min() > 0 else None
    return lambda values: size if share is None else np.minimum(size, share * np.abs(values))


def _nudge(sign: int, size: Function, direction: Nudge, values: Array, x: Array | None) -> Array:
    return sign * size(values) * direction(values, x)


def nudge_nuisances(
    store: NuisanceStore, estimate: Callable[[], Estimate], keys: Callable[[str], list[Key]]
) -> pd.DataFrame:
    """Return each nuisance's largest shift.

    Half the gap between a nudge and its opposite cancels the second-order effect, which every
    moment has, and leaves the first-order one.
    """
    survey = store.sample.survey
    base = estimate()
    se = survey.se(base.influence) + 1e-300
    table = {}
    for name, step in store.steps.items():
        if step.learn is not None or step.companion:
            continue
        fitted = store.stitch(keys(name))
        size = _size(step, store.stitch(keys(name), store.target), fitted)
        found: list[tuple[bool, float, float, str]] = []
        for direction in _directions(step, fitted):
            moved = []
            for sign in (1, -1):
                store.nudges = {name: partial(_nudge, sign, size, direction)}
                moved.append(estimate())
            store.nudges = {}
            shift = np.abs(moved[0].params - moved[1].params) / 2
            z = shift / (survey.se((moved[0].influence - moved[1].influence) / 2) + 1e-9 * se)
            flags = (shift > _LARGE * se) & (z > _SURE)
            found += zip(flags, shift / se, z, base.names, strict=True)
        flagged, largest, z, parameter = max(found)
        table[name] = (parameter, float(largest), float(z), not flagged)
    columns = ["parameter", "shift", "z", "orthogonal"]
    return pd.DataFrame.from_dict(table, "index", columns=columns).rename_axis("nuisance")
