"""The lasso, on the columns alone or on a dictionary of their powers and products."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import combinations

import numpy as np

from .._types import Array
from ..inference.sampling import Sampling
from .adapter import Adapted
from .training import Learner, Predictor, Training, cross_validate
from .whiten import Standardiser

_MOST_ADDED = 300  # columns; with more the search is slow, and false ones crowd out the true
_MOST_CELLS = 3e7  # of the added columns, which bounds the memory
_EXTREME = 4.0  # the dictionary is level beyond, or an outlier would get a wild prediction
_EVIDENCE = 1.0  # the t statistic of the dictionary's validated gain: a one-standard-error rule
_SWEEPS, _TOLERANCE = 10_000, 1e-3  # of the solvers; a finer optimum predicts no better


def linear_lasso(data: Training) -> Predictor:
    """Fit a lasso on standardised columns, with a cross-validated penalty."""
    return _tune(data)[0](data)


def lasso(data: Training) -> Predictor:
    """Fit the lasso with powers and products, if that validates clearly better than without."""
    factors = _factors(data)
    if not factors:
        return linear_lasso(data)
    atoms = _atoms(data.x, factors)
    standard = Standardiser(atoms)
    wide = replace(data, x=standard(atoms))
    (plain, plain_errors), (rich, rich_errors) = _tune(data), _tune(wide)
    survey, gain = Sampling(data.weights, data.cluster), (plain_errors - rich_errors)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):  # one cluster has no standard error
        believed = survey.mean(gain)[0] > _EVIDENCE * survey.se(gain)[0]
    if not believed:
        return plain(data)
    predict = rich(wide)
    return lambda x: predict(standard(_atoms(x, factors)))


def _factors(data: Training) -> list[tuple[int, ...]]:
    """Return the columns to multiply: squares, cubes and pairs, each kind whole or not at all."""
    x, varies = data.x, np.flatnonzero(np.ptp(data.x, axis=0)).tolist()
    numeric = np.flatnonzero(((x > x.min(axis=0)) & (x < x.max(axis=0))).any(axis=0)).tolist()
    room = min(_MOST_ADDED, _MOST_CELLS / len(x))
    squares, cubes = ([(j,) * power for j in numeric] for power in (2, 3))
    pairs = combinations(varies if len(varies) <= room else [], 2)
    products = [(i, j) for i, j in pairs if data.terms[i] != data.terms[j]]
    chosen: list[tuple[int, ...]] = []
    for kind in (squares, cubes, products):
        if len(chosen) + len(kind) <= room:
            chosen += kind
    return chosen


def _atoms(x: Array, factors: list[tuple[int, ...]]) -> Array:
    clipped = x.clip(-_EXTREME, _EXTREME)
    return np.column_stack([clipped, *(clipped[:, columns].prod(axis=1) for columns in factors)])


def _l1_penalty() -> dict[str, str | float]:
    """Return the logit's option for an L1 penalty, which scikit-learn renamed in 1.8."""
    import sklearn

    release = tuple(map(int, re.findall(r"\d+", sklearn.__version__)[:2]))
    return {"l1_ratio": 1} if release >= (1, 8) else {"penalty": "l1"}


def _tune(data: Training) -> tuple[Learner, Array]:
    """Return the lasso with the best penalty, and each row's validated squared error."""
    from sklearn.linear_model import Lasso, LassoCV, LogisticRegression

    if data.binary:
        settings = {**_l1_penalty(), "solver": "liblinear", "intercept_scaling": 10}
        sizes = np.geomspace(0.5, 100, 8) / np.sqrt(len(data.y))
        models = [LogisticRegression(C=size, tol=_TOLERANCE, **settings) for size in sizes]
    else:
        search = LassoCV(cv=data.splits(5), max_iter=_SWEEPS, tol=_TOLERANCE)
        search.fit(data.x, data.y, sample_weight=data.weights if data.weighted else None)
        models = [Lasso(search.alpha_, max_iter=_SWEEPS, tol=_TOLERANCE)]
    learners: list[Learner] = [Adapted.of(model) for model in models]
    errors = (cross_validate(learners, data) - data.y[:, None]) ** 2
    best = int((data.weights @ errors).argmin())
    return learners[best], errors[:, best]
