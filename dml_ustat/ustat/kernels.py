"""Pair kernels of rows that stand for a signed mixture of outcomes.

A row's `atoms` are its own outcome and then its imputed values. Their `mass` is the inverse
propensity a, and (1 - a) shared equally. Each function gives sums over a group as in
`PairModel.pair_sums`.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..errors import EstimationError
from .blocks import Side
from .sums import concordance, group_sums, ranked_differences, sign_sums


def _spread(side: Side, groups: Array | None, mass: Array) -> tuple[Array, Array | None]:
    """Return the weight and group of every atom."""
    width = mass.shape[1]
    return (mass * side.weights[:, None]).ravel(), None if groups is None else groups.repeat(width)


def _collect(sums: Array, mass: Array) -> Array:
    return (sums.reshape(mass.shape) * mass).sum(axis=1, keepdims=True)


def mean_difference(side: Side, groups: Array | None) -> Array:
    """Sum |y_i - y_j|."""
    y, mass = side.fitted["atoms"].ravel(), side.fitted["mass"]
    return _collect(ranked_differences(y, y, *_spread(side, groups, mass)), mass)


def kendall(side: Side, groups: Array | None) -> Array:
    """Sum sign(y_i - y_j) sign(x_i - x_j)."""
    y, mass = side.fitted["atoms"].ravel(), side.fitted["mass"]
    x = side.fitted["against"].repeat(mass.shape[1])
    return _collect(concordance(x, y, *_spread(side, groups, mass)), mass)


def wilcoxon(side: Side, groups: Array | None) -> Array:
    """Sum the symmetrised 1(y_i(1) > y_j(0)), with ties as a half."""
    y, mass = (
        np.hstack([side.fitted[f"{name}{arm}"] for arm in (0, 1)]) for name in ("atoms", "mass")
    )
    weights, labels = _spread(side, groups, mass)
    treated = np.tile(np.arange(mass.shape[1]) >= mass.shape[1] // 2, len(mass))
    sums = sign_sums(y.ravel(), np.column_stack([weights * ~treated, weights * treated]), labels)
    wins = _collect(np.where(treated, sums[:, 0], -sums[:, 1]), mass)
    return group_sums(side.weights[:, None], groups) / 2 + wins / 4


def opportunity(side: Side, groups: Array | None) -> Array:
    """Sum sign(g_i - g_j)(y_i - y_j), with the doubly robust pseudo-outcome as y."""
    g, y = side.fitted["level"], side.fitted["pseudo_outcome"]
    return ranked_differences(g, y, side.weights, groups)[:, None]


def call_kernel(kernel: Callable[..., ArrayLike], *arguments: Array) -> Array:
    """Call the user's kernel on flat arrays, and check what it returns."""
    shaped = np.broadcast_arrays(*arguments)
    values = np.asarray(kernel(*(a.ravel() for a in shaped)), float)
    if values.shape != (shaped[0].size,) or not np.isfinite(values).all():
        raise EstimationError(
            f"kernel must return one finite number per pair: shape ({shaped[0].size},), from "
            f"NumPy operations on its arrays. It returned shape {values.shape}, with "
            f"{(~np.isfinite(values)).sum():,} values that are not finite."
        )
    return values.reshape(shaped[0].shape)


def own_kernel(kernel: Callable[..., ArrayLike], arms: tuple[str, str], i: Side, j: Side) -> Array:
    """Average the user's kernel over the two mixtures of each pair, whose names end in `arms`.

    Imputed values meet one imputed value each, in a rotation that differs from pair to pair.
    """
    (a, b), (p, q) = (
        (i.fitted[name + arms[0]], j.fitted[name + arms[1]]) for name in ("atoms", "mass")
    )
    x = [s.fitted["against"][:, None] for s in (i, j) if "against" in s.fitted]
    count = a.shape[1] - 1
    turn = (np.arange(count) + (i.rows + j.rows)[:, None]) % count
    own = q[:, 0] * (p * call_kernel(kernel, a, b[:, :1], *x)).sum(axis=1)
    mixed = p[:, 0] * call_kernel(kernel, a[:, :1], b[:, 1:], *x).mean(axis=1)
    imputed = call_kernel(kernel, a[:, 1:], np.take_along_axis(b[:, 1:], turn, 1), *x).mean(axis=1)
    return (own + (1 - q[:, 0]) * (mixed + (1 - p[:, 0]) * imputed))[:, None]
