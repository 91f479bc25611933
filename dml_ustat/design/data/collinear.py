"""Find exact linear relations among columns."""

from __future__ import annotations

import numpy as np

from ..._types import Array

_FAR = 10  # standard deviations
CENTRE_IT = (
    "If they are powers or products of a variable that lies far from zero, such as a calendar "
    "year, centre it in every term, as in I(year - 2000)."
)


def collinear(values: Array, others: Array) -> list[int]:
    """Return the columns of an exact linear relation that involves `values`, if there is one."""
    k = values.shape[1]
    both = np.column_stack([values, others])
    both -= both.mean(axis=0)
    gram = both.T @ both
    scale = np.sqrt(np.diag(gram))
    scale[scale == 0] = 1
    gram /= np.outer(scale, scale)
    slopes = np.linalg.pinv(gram[k:, k:], rcond=1e-12, hermitian=True) @ gram[k:, :k]
    sizes, vectors = np.linalg.eigh(gram[:k, :k] - gram[:k, k:] @ slopes)
    if sizes[0] > 1e-10:
        return []
    loadings = np.concatenate([vectors[:, 0], slopes @ vectors[:, 0]])
    return np.flatnonzero(np.abs(loadings) > 1e-4).tolist()


def collinear_hint(names: list[str], values: Array) -> str:
    """Return the remedy for collinear columns, which powers of a calendar year are to rounding."""
    far_from_zero = np.abs(values.mean(axis=0)) > _FAR * values.std(axis=0)
    if len(names) > 1 and (far_from_zero.any() or any("**" in name for name in names)):
        return f"{CENTRE_IT} Otherwise drop one."
    return "Drop one."
