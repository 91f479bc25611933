"""Count the independent sampling units behind an estimate, from their leverage.

A variance is estimated from the spread of the influence function over clusters. A cluster that
determines an estimate by itself has a total influence of zero, so its noise never shows there. It
shows in its leverage: its share of the moment's Jacobian.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._types import Array
from ..errors import show
from .sampling import Sampling
from .weighted import group_totals

ONE_UNIT = 1.5  # with fewer effective units there is no variance to estimate
FEW = 5  # with fewer, a 95% interval covers under 85%
_PLENTY = 100  # more than this never limit a test
_SHARE_OF_DESIGN = 2 / 3  # of its units; with more, the design's degrees of freedom will do
_STEP = 1e-3  # in standard deviations of the influence function


def effective_units(leverage: Array, survey: Sampling) -> Array:
    """Return Kish's number of sampling units for each column of unweighted row leverages."""
    weights, ways = survey.weights, survey.ways or [survey.cluster]
    squares = [[_concentration(column * weights, way) for column in leverage.T] for way in ways]
    if (published := survey.published) is not None:
        # The units are not named, but a replicate moves each one's share as a whole.
        moved = published.totals(_shares(leverage * weights[:, None])) - 1
        squares.append(published.coefficients @ moved**2)
    return 1 / np.max(squares, axis=0).clip(1 / len(weights), 1)


def _concentration(terms: Array, units: Array | None) -> float:
    """Return the sum of the units' squared shares of some terms, which is Herfindahl's index."""
    return float(np.square(_shares(terms if units is None else np.bincount(units, terms))).sum())


def _shares(totals: Array) -> Array:
    sizes = np.abs(totals)
    return sizes / (sizes.sum(axis=0) + 1e-300)


def limiting(units: Array, survey: Sampling) -> Array:
    """Mark the estimates that rest on fewer units than the design's degrees of freedom suppose."""
    return (units < min(_SHARE_OF_DESIGN * (survey.df + 1), _PLENTY)) | (units < ONE_UNIT)


def own_slopes(rows: Callable[[Array], Array], params: Array, steps: Array) -> Array | None:
    """Return each row's derivatives, if moment k is linear in parameter k and free of the rest."""
    at_params = rows(params)
    if at_params.shape[1] != len(params):
        return None
    slopes = (rows(params + steps) - at_params) / steps
    uneven = steps * (0.3 + np.arange(len(steps)) * 0.618 % 1)
    gaps = np.abs(rows(params + uneven) - at_params - slopes * uneven).max(axis=0)
    return slopes if (gaps <= 1e-8 * steps * np.abs(slopes).max(axis=0)).all() else None


def moment_leverage(
    rows: Callable[[Array], Array], params: Array, inverse: Array, scales: Array
) -> Array:
    """Return each row's leverage on each parameter; `inverse` turns moments into their errors."""
    steps = _STEP * scales + 1e-9 * np.abs(params) + 1e-300
    if len(params) > 2 and (slopes := own_slopes(rows, params, steps)) is not None:
        return slopes
    at_params = rows(params)
    changes = (rows(params + step) - at_params for step in np.diag(steps))
    return np.column_stack([change @ row for change, row in zip(changes, inverse, strict=True)])


def own_df(units: Array, survey: Sampling) -> Array:
    """Return the degrees of freedom of the variance of each estimate that has so many units."""
    return np.where(limiting(units, survey), np.maximum(units - 1, 1), survey.df)


def joint_df(influence: Array, units: Array, survey: Sampling) -> float:
    """Return the degrees of freedom of the Wishart matrix that is as noisy as their covariance.

    This is the moment match of Pustejovsky and Tipton (2018). A covariance is noisy only as far
    as its two estimates rest on the same units, which their influence functions show.
    """
    if not limiting(units, survey).any():
        return survey.df
    terms = influence * survey.weights[:, None]
    profiles = np.square(terms if survey.cluster is None else group_totals(terms, survey.cluster))
    profiles /= np.linalg.norm(profiles, axis=0) + 1e-300
    # The squares of two independent normal columns have a cosine of 1/3.
    overlap = np.minimum(3 * profiles.T @ profiles, 1)
    np.fill_diagonal(overlap, 2)
    count, noise = len(units), own_df(units, survey) ** -0.5
    return min(count * (count + 1) / float(noise @ overlap @ noise), survey.df)


def too_few(names: list[str], units: Array | None, survey: Sampling) -> list[str]:
    """Return the doubt, if any, that some standard errors rest on too few units."""
    if units is None or not (thin := limiting(units, survey) & (units < FEW)).any():
        return []
    kind = "observations" if survey.cluster is None else "clusters"
    kind = kind if survey.published is None else "primary sampling units (PSUs)"
    fewest = np.flatnonzero(thin)[np.argsort(units[thin].round(1), kind="stable")]
    return [
        f"Too few {kind} are behind the standard error of {show([names[k] for k in fewest])}: in "
        f"effect {', '.join(f'{units[k]:.1f}' for k in fewest[:6])}. With one no variance can be "
        f"estimated, and with fewer than {FEW} a standard error is unreliable. Pool such estimates "
        "with others, or report them without inference."
    ]
