"""The standard error matches the spread over draws, where a derivative cannot show that.

A quantile, or a count of pairs of imputed values, is a step function of the weights. Selection and
generated-regressor models leave out terms that vanish only if their corrections are right.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dml_ustat import LocalizedModel
from dml_ustat.learners.probe import Probe

from .catalogue import Case, fit_and_derive
from .designs import GENERATED, textbook

pytestmark = pytest.mark.filterwarnings("ignore::dml_ustat.errors.DmlWarning")

SEEDS = range(300, 450)
QUANTILE_SEEDS = range(250, 450)  # more, since each has three estimates that could stray
# Halfway, on a log scale, to the factors 0.7 and 1.4, and three Monte Carlo errors from 1.
LOW, HIGH = 0.84, 1.19
CASES = [
    Case("QTE", options={"q": 0.7}),
    Case("LQTE"),
    Case("CausalUStatistic", "wilcoxon", options={"kernel": "wilcoxon"}),
    Case("SampleSelection"),
    Case("PairwiseDifference"),
    GENERATED[0],  # the other two share its corrections
]


def draw(case, seed):
    model = case.build(textbook(case, 1_000, seed))
    fits = fit_and_derive(
        model, None, Probe(), n_folds=4 if isinstance(model, LocalizedModel) else 3
    )
    fits.pop("plain_dml", None)  # it ignores the first step by design
    return pd.concat({name: pd.concat([f.params, f.bse], axis=1) for name, f in fits.items()})


@pytest.mark.parametrize("case", CASES, ids=str)
def test_standard_error_matches_the_spread(case):
    seeds = QUANTILE_SEEDS if "QTE" in case.model else SEEDS
    draws = [draw(case, seed) for seed in seeds]
    params, bse = np.transpose(draws, (2, 0, 1))
    ratios = pd.Series(bse.mean(axis=0) / params.std(axis=0, ddof=1), draws[0].index)
    assert ratios.between(LOW, HIGH).all(), ratios


def test_the_quantiles_of_cvar_are_those_of_qte(data):
    """So their spread need not be simulated again; test_influence covers the tail means."""
    cvar, qte = (
        fit_and_derive(Case(name).build(data), None, Probe())["potential_outcomes"]
        for name in ("CVaR", "QTE")
    )
    assert_allclose(cvar.influence.filter(like="quantile"), qte.influence, rtol=1e-9)  # rounding
