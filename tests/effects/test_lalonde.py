"""The job-training experiment's effect, recovered with survey rows as the untreated."""

import pytest

import dml_ustat.formula.api as dml


@pytest.mark.filterwarnings("ignore::dml_ustat.errors.OverlapWarning")
@pytest.mark.parametrize(("survey", "learner"), [("cps1", "additive"), ("psid1", "auto")])
def test_lalondes_controls_do_not_get_a_propensity_of_one(real, survey, learner):
    rows = real("contests/lalonde", ".csv.gz")
    rows = rows[(rows["sample"] == survey) | (rows.treat == 1)]
    rows = rows.drop(columns="sample").assign(u74=rows.re74 == 0, u75=rows.re75 == 0)
    results = dml.att("re78 ~ treat | .", rows).fit(learner, n_rep=1, n_jobs=1)
    assert results.predictions["propensity"][0][rows.treat == 0].max() < 0.99
    assert abs(results.params["treat"] - 1794) < 1400 and results.bse["treat"] < 1100
