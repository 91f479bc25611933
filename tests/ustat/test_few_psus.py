"""Pair models in a stratified sample of few clusters."""

from itertools import combinations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dml_ustat.formula.api as dml
from dml_ustat import PairModel, Survey

from ..helpers import QUICK, assert_same
from ..inference.surveyed import surveyed

DESIGN = {"weights": "w", "cluster": "unit", "strata": "stratum"}
FORMULA = "y ~ x1 + x2"


class MeanDifference(PairModel):
    param_names = ["gmd"]

    def pair_moment(self, params, i, j):
        return np.abs(i.outcome - j.outcome) - params[0]


def test_over_all_samples_the_mean_is_the_populations():
    people = surveyed(36, strata=2, psus=3).assign(w=1.0, size=3)
    gaps = np.abs(people.y.to_numpy()[:, None] - people.y.to_numpy())
    design, found = Survey(**DESIGN, fpc="size"), []
    for first, second in product(combinations(range(3), 2), combinations(range(3, 6), 2)):
        sample = people[people.unit.isin(first + second)]
        with pytest.warns(match="jackknife"):
            found.append(MeanDifference.from_formula("y ~ x1", sample, survey=design).fit())
    assert_allclose(np.mean([r.params for r in found]), gaps.sum() / (36 * 35), rtol=2e-3)


@pytest.mark.parametrize("given", [False, True])
def test_the_standard_errors_are_those_of_the_jackknife(given):
    data = surveyed(strata=12)
    own = {"folds": data.unit % 5, "predictions": {"outcome": np.exp(data.x1 / 4)}} if given else {}

    def fit(**options):
        return dml.gini(FORMULA, data, **options).fit(**QUICK, **own)

    results, jackknife = fit(**DESIGN), fit(survey=Survey(**DESIGN, method="jackknife"))
    assert ("pooled over folds" in str(results)) == given
    assert_allclose(results.bse, jackknife.bse, rtol=0.12)
    assert fit(**DESIGN, pairs="within").bse["iop"] > 1.3 * results.bse["iop"]


def test_with_many_psus_or_no_strata_pairs_stay_within_folds():
    data = surveyed(psus=10)
    for design in (DESIGN, {"cluster": "unit"}):
        models = (dml.gini(FORMULA, data, **design, pairs=p) for p in ("auto", "within"))
        assert_same(*(model.fit(**QUICK) for model in models))


def test_sorted_sums_equal_the_sums_pair_by_pair():
    data = surveyed(240).assign(size=5)
    design = Survey(**DESIGN, fpc="size")
    fast = dml.missing_ustat("seen ~ x1 + x3", data, kernel="gmd", survey=design)
    slow = dml.missing_ustat(
        "seen ~ x1 + x3", data, kernel=lambda a, b: np.abs(a - b), partners="all", survey=design
    )
    assert_same(fast.fit(**QUICK), slow.fit(**QUICK), rtol=0.03)
