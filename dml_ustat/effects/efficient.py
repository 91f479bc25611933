"""The efficient instrument of a partially linear regression (Chernozhukov et al. 2018, 2.2.4).

With V the treatment's residual and w the inverse of the error's variance given treatment and
controls, it is ``w (V - E[wV | x] / E[w | x])``. Any positive w gives a valid score.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .._types import Array
from ..design.sample import Sample
from ..nuisance.declaration import Nuisance
from ..nuisance.fitted import Fitted

# Added to each variance, as a share of their mean. It keeps an observation whose variance was
# fitted too low from carrying the estimate, and costs little where the variance truly is so low.
_CUSHION = 0.1

Slopes = Callable[[Sample, Fitted], Array]


def _squared_error(preliminary: Slopes, sample: Sample, fitted: Fitted) -> Array:
    v = sample.treatment - fitted["treatment"]
    squares = (sample.outcome - fitted["outcome"] - v @ preliminary(sample, fitted)) ** 2
    return squares / (np.average(squares, weights=sample.weights) + 1e-300)


def _precision(sample: Sample, fitted: Fitted) -> Array:
    return 1 / (fitted["variance"].clip(0) + _CUSHION)


def _tilt(sample: Sample, fitted: Fitted) -> Array:
    return _precision(sample, fitted)[:, None] * (sample.treatment - fitted["treatment"])


def weighting_nuisances(sample: Sample, preliminary: Slopes) -> dict[str, Nuisance]:
    """Name the error's variance, and the two means that centre the weighted instrument."""
    count = sample.treatment.shape[1]
    variance = Nuisance(
        partial(_squared_error, preliminary),
        np.column_stack([sample.treatment, sample.controls]),
        terms=[*range(count), *(count + term for term in sample.layout.controls.groups)],
        depends=("outcome", "treatment"),
    )
    return {
        "variance": variance,
        "precision": Nuisance(_precision, depends="variance"),
        "tilt": Nuisance(_tilt, depends=("variance", "treatment")),
    }


def efficient_instrument(sample: Sample, fitted: Fitted) -> Array:
    """Return it, with a column for each treatment."""
    centre = fitted["tilt"] / fitted["precision"].clip(_CUSHION)[:, None]
    return _precision(sample, fitted)[:, None] * (sample.treatment - fitted["treatment"] - centre)
