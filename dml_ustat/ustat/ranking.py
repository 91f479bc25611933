"""What the Gini and the AUC share: both judge how well a fitted score ranks people."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..base.findings import Findings
from ..base.results import Results
from ..crossfit.nuisance import Key
from ..crossfit.store import Store
from ..design.sample import survey_of
from ..errors import OptionError
from ..inference.estimate import Estimate, critical_value

FULL_SAMPLE = Key("outcome", 0, frozenset())
# Learners whose in-sample optimism mirrors their out-of-fold loss. Trees memorise far more.
_SHRINKING = ("auto", "additive", "linear", "ridge", "lasso")


def full_sample_fit(store: Store, split: int) -> Array:
    """Return the predictions of one fit on all rows; the user's own stand in for them."""
    return store.predict(FULL_SAMPLE._replace(split=split if "outcome" in store.given else 0))


def optimism(store: Store, split: int) -> float:
    """Return the share of the full-sample fit's correlation with y that is lost out of fold."""
    survey, y = survey_of(store.sample), store.sample.outcome
    folds = store.splits.folds(split)
    out_of_fold = store.stitch(store.fold_keys("outcome", split))
    levels = np.bincount(folds, survey.weights * out_of_fold) / np.bincount(folds, survey.weights)
    fits = np.column_stack([out_of_fold - levels[folds], full_sample_fit(store, split)])
    fits -= survey.mean(fits)
    outside, inside = survey.mean(fits * y[:, None]) / np.sqrt(survey.mean(fits**2) + 1e-300)
    return 1 - outside / inside if inside > 0 else 0.0


def describe_ranking(
    store: Store, estimates: list[Estimate], in_sample: float, chance: float, findings: Findings
) -> None:
    """Measure the noise in the ranking, and say when it is too much.

    `in_sample` is the estimate without cross-fitting, and `chance` that of a random ranking.
    """
    splits, survey = range(len(estimates)), survey_of(store.sample)
    reach = max(in_sample - chance, 1e-12)
    gap = in_sample - np.median([e.params[0] for e in estimates])
    # Noise that only breaks ties between equal means flatters the in-sample ranking at no cost out
    # of fold. It hardly moves a correlation, so the smaller of the two gaps is the one that counts.
    gap = max(min(gap, reach * np.median([optimism(store, split) for split in splits])), 0.0)
    usable = store.learners["outcome"].label in _SHRINKING
    if usable:
        findings.meta["ranking"] = {"gap": float(gap), "noise_share": float(min(gap / reach, 1))}
    if gap > survey.se(estimates[0].influence)[0]:
        remedy = "See" if usable else "Refit with learner='auto' and see"
        findings.cautions.append(
            f"The learner's ranking {'is' if usable else 'may be'} noisy, so "
            f"{estimates[0].names[0]} is biased down and its interval may not cover. "
            f"{remedy} bias_corrected()."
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
        meta: dict[str, Any] = self._record.meta
        if "ranking" not in meta:
            raise OptionError(
                f"bias_corrected() is not valid with the learner {meta['scores']['outcome'][0]!r}: "
                "it needs a full-sample fit that does not memorise its rows. Refit with learner "
                f"{', '.join(map(repr, _SHRINKING))}."
            )
        tidy = self.tidy(alpha)[["estimate", "lower", "upper"]]
        step = pd.Series({tidy.index[0]: meta["ranking"]["gap"] / 2})
        if "relative" in tidy.index:
            step["relative"] = step.iloc[0] / tidy.estimate["total"]
        plain = tidy.loc[step.index]
        # Each fold is ranked by the others' noise; with no signal that doubles the variance.
        widening = np.sqrt(1 + meta["ranking"]["noise_share"])
        reach = critical_value(alpha) * self.bse[step.index] * widening
        out = plain.assign(
            estimate=plain.estimate + step, lower=plain.estimate - reach, upper=plain.upper + step
        )
        return out.clip(*self._limits)
