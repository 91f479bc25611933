"""What the Gini and the AUC share: both judge how well a fitted score ranks people."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..base.details import Detail
from ..base.findings import Findings
from ..base.fits import Fits
from ..base.results import Results
from ..crossfit.nuisance import Nuisance, Step
from ..design.sample import Sample
from ..errors import OptionError
from ..inference.estimate import Estimate

# Learners whose in-sample optimism mirrors their out-of-fold loss. Trees memorise far more.
_SHRINKING = ("auto", "additive", "linear", "ridge", "lasso")


@dataclass(frozen=True)
class Ranking(Detail):
    """What cross-fitting loses against the in-sample estimate, and its share of the latter."""

    gap: float
    noise_share: float


def scored_outcome(sample: Sample) -> dict[str, Nuisance]:
    """Name the regression of the outcome, whose fit on all rows the diagnostics want too."""
    return {"outcome": Step(sample.outcome, in_sample=True)}


def optimism(sample: Sample, fits: Fits[Estimate]) -> float:
    """Return the share of the in-sample fit's correlation with y that is lost out of fold."""
    survey, y, lost = sample.survey, sample.outcome, []
    for split, fitted in enumerate(fits):
        folds, out_of_fold = fits.folds(split), fitted["outcome"]
        levels = np.bincount(folds, survey.weights * out_of_fold) / np.bincount(
            folds, survey.weights
        )
        both = np.column_stack([out_of_fold - levels[folds], fits.in_sample("outcome")])
        both -= survey.mean(both)
        outside, inside = survey.mean(both * y[:, None]) / np.sqrt(survey.mean(both**2) + 1e-300)
        lost.append(1 - outside / inside if inside > 0 else 0.0)
    return float(np.median(lost))


def describe_ranking(
    sample: Sample, fits: Fits[Estimate], findings: Findings, *, in_sample: float, chance: float
) -> None:
    """Measure the noise in the ranking, and say when it is too much.

    `in_sample` is the estimate without cross-fitting, and `chance` that of a random ranking.
    """
    first, reach = fits.estimates[0], max(in_sample - chance, 1e-12)
    gap = in_sample - float(np.median([e.params[0] for e in fits.estimates]))
    # Noise that only breaks ties between equal means flatters the in-sample ranking at no cost out
    # of fold. It hardly moves a correlation, so the smaller of the two gaps is the one that counts.
    gap = max(min(gap, reach * optimism(sample, fits)), 0.0)
    usable = fits.learner("outcome") in _SHRINKING
    if usable:
        findings.keep(Ranking(float(gap), float(min(gap / reach, 1))))
    if gap > sample.survey.se(first.influence)[0]:
        remedy = "See" if usable else "Refit with learner='auto' and see"
        findings.cautions.append(
            f"The learner's ranking {'is' if usable else 'may be'} noisy, so {first.names[0]} is "
            f"biased down and its interval may not cover. {remedy} bias_corrected()."
        )


class RankingResults(Results):
    """Results whose first parameter is biased down by a noisy ranking."""

    _limits = (0.0, np.inf)  # of the first parameter

    def bias_corrected(self, alpha: float = 0.05) -> pd.DataFrame:
        """Correct the estimate for the noise in the learner's ranking.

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
        if not self._has(Ranking):
            learner = self.scores.learner["outcome"]
            raise OptionError(
                f"bias_corrected() is not valid with the learner {learner!r}: "
                "it needs a full-sample fit that does not memorise its rows. Refit with learner "
                f"{', '.join(map(repr, _SHRINKING))}."
            )
        ranking, tidy = self.detail(Ranking), self.tidy(alpha)[["estimate", "lower", "upper"]]
        step = pd.Series({tidy.index[0]: ranking.gap / 2})
        if "relative" in tidy.index:
            step["relative"] = step.iloc[0] / tidy.estimate["total"]
        plain = tidy.loc[step.index]
        # Each fold is ranked by the others' noise; with no signal that doubles the variance.
        widening = np.sqrt(1 + ranking.noise_share)
        reach = self._reach(alpha)[step.index] * widening
        out = plain.assign(
            estimate=plain.estimate + step, lower=plain.estimate - reach, upper=plain.upper + step
        )
        return out.clip(*self._limits)
