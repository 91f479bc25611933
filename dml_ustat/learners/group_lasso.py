"""Select whole terms by a group lasso (Yuan and Lin 2006). Only this module knows celer."""

from __future__ import annotations

from types import ModuleType

import numpy as np

from .._types import Array
from ..errors import OptionError
from .training import Training
from .whiten import Standardiser, whitening

_PENALTIES = 16
_MOST_ROWS = 20_000  # beyond them, terms are selected on a random part


def load_celer() -> ModuleType:
    """Import the solver, or say how to get it."""
    try:
        import celer
    except ImportError as error:
        raise OptionError(
            f"screen=True needs the package celer ({error}). Run: pip install celer"
        ) from error
    return celer


def _block(x: Array, weights: Array) -> Array:
    """Return a term's orthonormal columns. A lone number gets a bend, so that a U shape counts."""
    shares = weights / weights.sum()
    z = Standardiser(x, shares)(x)
    if z.shape[1] == 1:
        z = np.column_stack([z, np.abs(z) - shares @ np.abs(z)])
    return z @ whitening(z, weights)


def _path(z: Array, y: Array, weights: Array, sizes: list[int], penalties: Array) -> Array:
    """Return the slopes, with a column for each penalty. z and y are centred."""
    root = np.sqrt(weights / weights.mean())
    return load_celer().celer_path(
        np.asfortranarray(z * root[:, None]),
        y * root,
        "grouplasso",
        alphas=penalties,
        groups=sizes,
        weights=np.sqrt(sizes),
        tol=1e-4,
    )[1]


def _validation_errors(z: Array, y: Array, data: Training, sizes: list[int], grid: Array) -> Array:
    """Return each penalty's squared error over inner folds, which keep clusters whole."""
    errors = np.zeros(len(grid))
    for train, test in data.splits(5):
        weights = data.weights[train]
        own_z, own_y = (v - np.average(v[train], axis=0, weights=weights) for v in (z, y))
        slopes = _path(own_z[train], own_y[train], weights, sizes, grid)
        errors += data.weights[test] @ (own_y[test, None] - own_z[test] @ slopes) ** 2
    return errors


def selected_terms(data: Training) -> Array:
    """Return the terms kept at the cross-validated penalty: at least one, if any can predict."""
    if len(data.y) > _MOST_ROWS:
        data = data.take(data.thinned(_MOST_ROWS))
    terms = np.unique(data.terms[np.ptp(data.x, axis=0) > 0])
    if len(terms) < 2 or not np.ptp(data.y):
        return terms
    blocks = [_block(data.x[:, data.terms == term], data.weights) for term in terms]
    z, sizes = np.hstack(blocks), [block.shape[1] for block in blocks]
    y = Standardiser(data.y[:, None], data.weights / len(z))(data.y[:, None])[:, 0]
    pulls = np.array([np.sqrt(np.mean((data.weights * y @ b / len(y)) ** 2)) for b in blocks])
    least = 0.5 / np.sqrt(len(y))  # half of what a term of pure noise pulls
    grid = np.geomspace(max(pulls.max(), 2 * least), least, _PENALTIES)
    best = int(_validation_errors(z, y, data, sizes, grid).argmin())
    slopes = _path(z, y, data.weights, sizes, grid[: best + 1])[:, -1]
    kept = np.unique(terms.repeat(sizes)[slopes != 0])
    return kept if kept.size else terms[[pulls.argmax()]]
