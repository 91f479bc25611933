"""What inequality indices and the AUC share: the noise in a fitted score biases them down."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd

from .._types import Array
from ..base.fits import Fits
from ..base.results import Results
from ..design.sample import Sample
from ..errors import OptionError, between
from ..inference.estimate import Estimate, aggregate, critical_value
from ..learners.named import NAMED, Chosen
from ..nuisance.declaration import Nuisance
from ..record.details import Detail, Outcome
from ..record.findings import Findings
from .signal import SignalTest, rank_test

_CORRECTABLE = [name for name, learner in NAMED.items() if learner.shrinks or learner.nests]
_LEAST_RELIABILITY = 0.5  # as a divisor; without signal the ratio would have no bound


@dataclass(frozen=True)
class Ranking(Detail):
    """Twice what the correction adds to the estimate, and the share of noise in the fit."""

    gap: float
    noise_share: float
    noisy: bool = False  # the gap exceeds a standard error
    fit_size: float | None = None  # the index of the out-of-fold fit, if it is quadratic in that

    def stretch(self, plain: float, reach: float) -> float:
        """Return the factor on the `reach` of an interval above the corrected estimate.

        A quadratic index's standard error shrinks with the fit, just when the estimate is too
        low. That of its root does not, so the limit is set for the root, from the whole gap.
        """
        if not self.fit_size or not reach:
            return 1.0
        root = np.sqrt(max(plain + self.gap, 0)) + reach / (2 * np.sqrt(self.fit_size))
        return float((root**2 - plain - self.gap / 2) / reach)


def scored_outcome(sample: Sample) -> dict[str, Nuisance]:
    """Name the regression of the outcome, whose full-sample fit the diagnostics want too."""
    return {"outcome": Nuisance(sample.outcome, in_sample=True)}


def _levelled(sample: Sample, fits: Fits[Estimate], split: int) -> Array:
    """Return the out-of-fold predictions less their fold's mean."""
    folds, predicted, weights = fits.folds(split), fits[split]["outcome"], sample.survey.weights
    levels = np.bincount(folds, weights * predicted) / np.bincount(folds, weights)
    return predicted - levels[folds]


def optimistic_fit(sample: Sample, fits: Fits[Estimate]) -> Array:
    """Return predictions that flatter the fit by as much as cross-fitting understates it.

    A shrinking learner's in-sample predictions do. A forest's memorise, so its out-of-fold ones
    are moved toward each outcome, until their covariance gains the variance that the fit misses.
    """
    if not cast(Chosen, fits.traits("outcome")).nests:
        return fits.in_sample("outcome")
    mean, y, signal = sample.survey.mean, sample.outcome, fits.reliability("outcome")
    centred = np.mean([_levelled(sample, fits, split) for split in range(len(fits))], axis=0)
    missed = mean(centred**2) * (1 - signal) / max(signal, _LEAST_RELIABILITY)
    residuals = y - mean(y) - centred
    leverage = min(missed / (mean(residuals**2) + 1e-300), 1.0)
    return mean(y) + centred + leverage * residuals


def optimism(sample: Sample, fits: Fits[Estimate], whole: Array) -> float:
    """Return the share of the optimistic fit's correlation with y that is lost out of fold."""
    survey, y, lost = sample.survey, sample.outcome, []
    for split in range(len(fits)):
        both = np.column_stack([_levelled(sample, fits, split), whole])
        both -= survey.mean(both)
        outside, inside = survey.mean(both * y[:, None]) / np.sqrt(survey.mean(both**2) + 1e-300)
        lost.append(1 - outside / inside if inside > 0 else 0.0)
    return float(np.median(lost))


def _noise(
    sample: Sample, fits: Fits[Estimate], whole: Array, *, inside: float, outside: float
) -> tuple[float, float]:
    """Return what a statistic that is linear in the fit loses out of fold, and that as a share.

    Noise that only breaks ties between equal means flatters the in-sample ranking at no cost out
    of fold. It hardly moves a correlation, so the smaller of the two gaps is the one that counts.
    """
    reach = max(inside, 1e-12)
    gap = max(min(inside - outside, reach * optimism(sample, fits, whole)), 0.0)
    return float(gap), float(min(gap / reach, 1))


def _cross_fitted(fits: Fits[Estimate]) -> float:
    return float(np.median([estimate.params[0] for estimate in fits.standard]))


def rank_noise(
    sample: Sample, fits: Fits[Estimate], whole: Array, *, in_sample: float, null: float
) -> Ranking:
    """Compare with the estimate from the optimistic fit; `null` is that of a random ranking."""
    outside = _cross_fitted(fits) - null
    return Ranking(*_noise(sample, fits, whole, inside=in_sample - null, outside=outside))


def quadratic_noise(
    sample: Sample,
    fits: Fits[Estimate],
    whole: Array,
    *,
    in_sample: float,
    sizes: tuple[float, float],
) -> Ranking:
    """Do the same for the root of an index that is quadratic in the fit.

    `sizes` are the index of the in-sample and of the out-of-fold predictions. Rescaling a fit at
    best turns the root of a debiased estimate e into (e + size) / (2 sqrt(size)).
    """
    estimates, floored = np.array([in_sample, _cross_fitted(fits)]), np.maximum(sizes, 1e-12)
    inside, outside = (estimates + floored) / (2 * np.sqrt(floored))
    gap, share = _noise(sample, fits, whole, inside=inside, outside=outside)
    midpoint = max(outside + gap / 2, 0) ** 2
    return Ranking(float(2 * max(midpoint - estimates[1], 0)), share, fit_size=float(floored[1]))


def describe_ranking(
    sample: Sample, fits: Fits[Estimate], findings: Findings, ranking: Ranking
) -> None:
    """Keep the noise in the fit, and say when it is too much."""
    first, learner = fits.standard[0], cast(Chosen, fits.traits("outcome"))
    noisy = bool(ranking.gap > sample.survey.se(first.influence)[0])
    if (usable := learner.shrinks or learner.nests) and not fits.transformed:
        findings.keep(replace(ranking, noisy=noisy))
    if learner.is_default or learner.nests:
        splits = zip(fits.standard, fits.estimates, strict=True)
        findings.added_error = [
            _added_error(sample, *both, ranking, nested=learner.nests) for both in splits
        ]
    if noisy:
        what = "fit" if ranking.fit_size else "ranking"
        remedy = "Report the row from" if usable else "Refit with learner='auto' and see"
        findings.cautions.append(
            f"The learner's {what} {'is' if usable else 'may be'} noisy, so {first.names[0]} is "
            f"biased down and its interval may not cover. {remedy} bias_corrected()."
            + " A forest's bias is usually smaller with screen=True."
            * (learner.nests and not learner.is_screened)
        )


def _added_error(
    sample: Sample, own: Estimate, reported: Estimate, ranking: Ranking, *, nested: bool
) -> Array:
    """Return the error that a noisy fit adds to the `reported` parameters, beyond the influence's.

    Each fold is ranked by the others' noise, so the noise's share of the variance counts twice.
    The bias is half the gap if the signal is clear, and falls to nothing with the signal.
    A `nested` gap misses the errors that two fits share, so its half is never reduced.
    """
    share = ranking.noise_share
    bias = (1 if nested else 1 - share) * ranking.gap / 2
    effects = np.eye(len(own.names))[0]
    if "relative" in own.names:
        effects[2] = 1 / own.params[1]
    if reported is not own:  # a subclass's transformation shows in its influence function
        effects = effects @ np.linalg.lstsq(own.influence, reported.influence, rcond=1e-10)[0]
    return np.sqrt(share * own.cov(sample.survey)[0, 0] + bias**2) * effects[None]


class RankingResults(Results):
    """Results whose first parameter is biased down by a noisy fit."""

    _limits = (0.0, np.inf)  # of the first parameter

    def signal_test(self) -> SignalTest:
        """Test that the predictors tell nothing of the mean: no IOp, or an AUC of 1/2.

        It is a one-sided test of the covariance between the outcome and the rank of its
        out-of-fold prediction, and allows for the correlation between folds.

        Returns
        -------
        SignalTest
            With ``statistic``, the median over splits, and ``pvalue``.
        """
        record, y = self.record, self.detail(Outcome).values
        scores = record.predictions["outcome"]
        return rank_test(y, scores, record.folds, record.survey, df=self.param_df()[0])

    @property
    def is_correctable(self) -> bool:
        """Whether :meth:`bias_corrected` is valid for this fit."""
        return self.has_detail(Ranking)

    def _sampling_reach(self, alpha: float) -> pd.Series:
        """Return the intervals' half-lengths by the paper's variance alone."""
        record, alpha = self.record, between("alpha", alpha, 0, 1)
        splits = replace(record.main, added_error=None).splits()
        covs = np.array([e.cov(record.survey) for e in splits])
        cov = aggregate(record.main.params, covs, record.settings.aggregate)[1]
        return self._series(np.sqrt(np.diag(cov)) * critical_value(alpha, self.param_df()[0]))

    def _more_rows(self, alpha: float) -> pd.DataFrame | None:
        if not (self.has_detail(Ranking) and self.detail(Ranking).noisy):
            return None
        return self.bias_corrected(alpha).rename(index="{}, corrected".format)

    def bias_corrected(self, alpha: float = 0.05) -> pd.DataFrame:
        """Correct the estimate for the noise in the learner's fit.

        This is the package's own method, backed by simulation only. Cross-fitting understates
        the parameter, and the same formula without cross-fitting overstates it by about as much.
        The estimate is their midpoint. The interval runs from the cross-fitted lower limit,
        widened because noisy folds are correlated, to the upper limit about the midpoint.
        Signal that the learner cannot find is not recovered.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Columns estimate, lower and upper; rows iop and relative, or auc.
        """
        if not self.has_detail(Ranking):
            learner = self.scores.learner["outcome"].removeprefix("screened ")
            if learner in _CORRECTABLE and self._model is not None:
                raise OptionError("bias_corrected() is not for the parameters of report_params().")
            if learner in _CORRECTABLE:
                raise OptionError(
                    "bias_corrected() needs fits that this file does not hold: the release that "
                    "saved it had no correction for this index or learner. Fit the model again."
                )
            raise OptionError(
                f"bias_corrected() is not valid with the learner {learner!r}: "
                "the noise in its fit cannot be measured. Refit with learner "
                f"{', '.join(map(repr, _CORRECTABLE))}."
            )
        ranking, params = self.detail(Ranking), self.params
        step = pd.Series({params.index[0]: ranking.gap / 2})
        if "relative" in params.index:
            step["relative"] = step.iloc[0] / params["total"]
        plain, reach = params[step.index], self._sampling_reach(alpha)[step.index]
        # Each fold is ranked by the others' noise; with no signal that doubles the variance.
        below = reach * np.sqrt(1 + ranking.noise_share)
        above = reach * ranking.stretch(plain.iloc[0], reach.iloc[0])
        columns = {"estimate": plain + step, "lower": plain - below, "upper": plain + step + above}
        return pd.DataFrame(columns).rename_axis("term").clip(*self._limits)
