"""What the logit and the Poisson model share: a mean whose index is ``d'theta + g(x)``."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from .._types import Array
from ..base.fits import Fits
from ..base.moment import MomentModel
from ..base.results import Results
from ..design.sample import Sample
from ..errors import DataError
from ..inference.estimate import Estimate
from ..nuisance.declaration import Nuisance
from ..nuisance.fitted import Fitted
from .partially_linear import refuse_exact_fit

_LEAST_VARIANCE = 0.2  # of its mean, where it divides a residual


class RatioResults(Results):
    """Results whose coefficients are the logs of ratios."""

    _ratio = ""

    def _ratios(self, alpha: float) -> pd.DataFrame:
        with np.errstate(over="ignore"):
            return self.tidy(alpha)[["estimate", "lower", "upper"]].apply(np.exp)

    def _more_rows(self, alpha: float) -> pd.DataFrame:
        return self._ratios(alpha).rename(lambda name: f"{self._ratio}, {name}")


def beside_controls(sample: Sample, columns: Array) -> tuple[Array, list[int]]:
    """Return the controls with more columns, and the terms: each new column is its own."""
    terms = list(sample.layout.controls.groups)
    first = max(terms, default=-1) + 1
    terms += range(first, first + columns.shape[1])
    return np.column_stack([sample.controls, columns]), terms


def refuse_separation(sample: Sample, value: int) -> None:
    """Refuse an outcome that has an extreme `value` wherever a treatment is off one of its ends."""
    others, outcome = sample.outcome != value, sample.layout.outcome
    if not others.any():
        raise DataError(f"The outcome {outcome!r} is {value} in every row. Check any subset.")
    for name, d in zip(sample.treatment_names, sample.treatment.T, strict=True):
        if not np.ptp(d[others]) and (end := d[others][0]) in (d.min(), d.max()):
            raise DataError(
                f"The outcome {outcome!r} is {value} wherever {name!r} is not {end:g}, so that "
                "coefficient is infinite (separation). Merge rare groups, or estimate the effect "
                "in levels with dml.plr."
            )


class IndexModel(MomentModel):
    """``E[y | d, x] = mean(d'theta + g(x))``, for a canonical link.

    The treatment and the index of a first fit of the outcome are both regressed on the controls,
    weighted by that fit's variance function. As in Robinson's partialling out, no preliminary
    coefficient is needed, so there is one level of nested fits.
    """

    outcome_use: str | None = None

    def inverse_link(self, index: Array) -> Array:
        """Return the inverse of the link."""
        raise NotImplementedError

    def outcome_index(self, sample: Sample, fitted: Fitted) -> Array:
        """Return the link of the outcome's regression."""
        raise NotImplementedError

    def outcome_variance(self, sample: Sample, fitted: Fitted) -> Array:
        """Return the derivative of the mean in the index, at the outcome's regression."""
        raise NotImplementedError

    def _working(self, sample: Sample, fitted: Fitted) -> Array:
        """Return the first fit's index plus a damped Newton step, which has mean zero at the truth.

        Without the step, the regression would shrink a fit that is already shrunk. Undamped, its
        noise for a rare outcome would be many units of the index, which a learner may follow.
        """
        variance = self.outcome_variance(sample, fitted)
        least = _LEAST_VARIANCE * variance.mean()
        step = (sample.outcome - fitted["outcome"]) / variance.clip(least)
        noise = np.average(step**2, weights=variance)
        return self.outcome_index(sample, fitted) + step / max(noise, 1.0)

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        features, terms = beside_controls(sample, sample.treatment)
        weighted = Nuisance(sample.treatment, weights=self.outcome_variance, depends="outcome")
        return {
            "outcome": Nuisance(sample.outcome, features, terms=terms, use=self.outcome_use),
            "treatment": weighted,
            "index": replace(weighted, target=self._working, use="robust"),
        }

    def moment(self, params: Array, sample: Sample, fitted: Fitted) -> Array:
        partialled = sample.treatment - fitted["treatment"]
        mean = self.inverse_link(fitted["index"] + partialled @ params)
        return partialled * (sample.outcome - mean)[:, None]

    def check_fits(self, sample: Sample, fits: Fits[Estimate]) -> None:
        refuse_exact_fit(sample, "treatment", fits)
