"""Ordinary models on real data are built without a warning."""

import pytest

import dml_ustat.formula.api as dml
from dml_ustat import datasets


@pytest.mark.parametrize(
    ("name", "function", "formula"),
    [
        ("card", dml.gini, "wage ~ . - id - lwage"),
        ("card", dml.pliv, "lwage ~ [educ + educ:black ~ nearc4 + nearc4:black] | exper + black"),
        ("htv", dml.plr, "lwage ~ educ | . - wage"),
        ("wage2", dml.gini, "wage ~ . - lwage"),
        ("mroz", dml.sample_selection, "lwage ~ educ + expersq | propensity(inlf ~ educ + exper)"),
        (
            "cps91",
            dml.sample_selection,
            "lwage ~ educ + exper + expersq | propensity(inlf ~ educ + age + kidlt6)",
        ),
        ("401ksubs", dml.late, "nettfa ~ [p401k ~ e401k] | ."),
    ],
)
def test_built_in_data(name, function, formula):
    assert function(formula, datasets.load(name)).sample.layout.cautions == ()


@pytest.mark.parametrize(
    ("name", "function", "formula"),
    [
        ("sipp1991_401k", dml.ate, "net_tfa ~ e401 | ."),
        ("penn_bonus", dml.ate, "np.log(inuidur1) ~ I(tg == 4) | ."),
        ("ajr", dml.pliv, "GDP ~ [Exprop ~ logMort] | . - Mort"),
        ("mad2019", dml.gini, "Y ~ . - weight"),
        ("survey/apiclus1", dml.gini, "api00 ~ . - snum"),
        ("panels/mpdta", dml.plr, "lemp ~ treat | lpop + year"),
    ],
)
def test_other_data(real, name, function, formula):
    assert function(formula, real(name)).sample.layout.cautions == ()
