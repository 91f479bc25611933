"""A variable in two roles, however it is spelt."""

import re

import numpy as np
import pytest

import dml_ustat
import dml_ustat.formula.api as dml
from dml_ustat.errors import IdentificationWarning

SELECTED = "seen ~ {} | propensity(s ~ {})"


def casf(formula, data):
    return dml.casf(formula, data, counterfactual=lambda frame: frame.assign(x2=0.0))


@pytest.mark.parametrize(
    ("function", "formula", "words"),
    [
        (dml.gini, "y ~ x1 + I(y / w)", "outcome 'y' is also inside 'I(y / w)'"),
        (dml.qte, "np.log(y) ~ d | x1:y", "outcome 'y' is also inside 'x1:y'"),
        (dml.plr, "y ~ np.log(y) | x1", "outcome 'y' is also inside 'np.log(y)'"),
        (dml.generated_plr, "y ~ d | residual(y ~ x1)", "outcome 'y' is also inside"),
        (dml.generated_plr, "y ~ d | fitted(x2 ~ x1 + x2:z)", "target 'x2' of fitted()"),
        (dml.ate, "y ~ d | x1 + I(d * x1)", "treatment 'd' is also inside the control"),
        (dml.plr, "y ~ d + w | np.log(w)", "treatment 'w' is also inside the control"),
        (dml.pliv, "y ~ np.log(w) + [w ~ z] | x1", "'np.log(w)' is built on the endogenous 'w'"),
        (dml.pliv, "y ~ [d ~ z + d:x1] | x1", "'d:x1' is built on the endogenous 'd'"),
        (dml.lqte, "y ~ [d ~ z] | x1 + I(x1 * d)", "'I(x1 * d)' is built on the endogenous"),
        (dml.late, "y ~ [d ~ z] | x1 + z:x1", "instrument 'z' is also inside 'z:x1'"),
        (dml.plr, "y ~ d + I(d * s) | x1", "'s' moderates"),
        (dml.pliv, "y ~ [d ~ z + z:s] | x1", "'s' moderates"),
        (dml.plr, "y ~ d:s | x1", "'d:s' stands without 'd', 's'"),
        (dml.pairwise_difference, SELECTED.format("x1 + C(d)", "x1 + x3"), "regressor 'd'"),
        (casf, "y ~ x2 + x1 | residual(x2 ~ x3)", "leaves out the regressor 'x1'"),
    ],
)
def test_in_the_formula(data, function, formula, words):
    with pytest.warns(IdentificationWarning, match=re.escape(words)) as caught:
        function(formula, data)
    assert len(caught) == 1


def test_under_another_name(data):
    y, d, z, x, w = (data[name].to_numpy() for name in ("y", "d", "z", "x1", "w"))
    for build, words in [
        (lambda: dml_ustat.Gini(y, np.c_[x, y]), "'x2' is a copy or a transform of the outcome"),
        (lambda: dml_ustat.AUC(d, np.c_[x, 1 - d]), "'x2' is a copy"),
        (lambda: dml_ustat.PLR(y, w, np.c_[x, np.log(w)]), "transform of the treatment"),
        (lambda: dml_ustat.LATE(y, d, z, np.c_[x, z * x]), "column times the instrument"),
        (lambda: dml.gini("y ~ .", data[["y", "x1"]].assign(ly=np.log(y))), "'ly' is a copy"),
    ]:
        with pytest.warns(IdentificationWarning, match=words):
            build()


@pytest.mark.parametrize(
    ("function", "formula"),
    [
        (dml.plr, "y ~ d + d:s | s + s:x1"),
        (dml.plr, "y ~ d:s | s + x1"),
        (dml.plr, "y ~ d*s | x1"),
        (dml.plr, "y ~ C(d) + C(d):s | x1"),
        (dml.plr, "y ~ C(d):C(s) | x1"),
        (dml.plr, "y ~ I(d * s) | d + s"),
        (dml.plr, "I(y - w) ~ d | w"),
        (dml.plr, "np.log(y / w) ~ I(x1 / w) | w"),
        (dml.plr, "y ~ d | y.shift() + y.groupby(s).shift() + d.shift()"),
        (dml.plr, "y ~ x1 | x1.groupby(home).transform('mean')"),
        (dml.pliv, "y ~ s + [d + d:s ~ z + z:s] | x1"),
        (dml.pliv, "y ~ [d ~ z:x1] | x1 + x1:x2"),
        (dml.generated_plr, "y ~ d | fitted(y ~ x1) + fitted(x2 ~ d + x3)"),
        (dml.sample_selection, SELECTED.format("x1 + square + I(x1**3)", "x1 + x3")),
        (dml.pairwise_difference, SELECTED.format("x1 + [x2 ~ x3]", "x1 + x3 + z")),
        (casf, "y ~ x2 + x2:x1 | residual(x2 ~ x1 + x3) + x1"),
    ],
)
def test_ordinary_formulas_are_silent(data, function, formula):
    function(formula, data.assign(square=data.x1**2))
