"""Shares of circumstances depend on what the terms span, not on how they are spelt."""

import pytest
from numpy.testing import assert_allclose

import dml_ustat.formula.api as dml

from ..helpers import QUICK, people


@pytest.mark.parametrize(
    ("function", "short", "full"),
    [
        (dml.atkinson, "C(d):g", "C(d)*g"),
        (dml.generalized_entropy, "g/C(d)", "g*C(d)"),
        (dml.gini, "g + g:x1", "g*x1"),
        (dml.gini, "g:x1 + C(d):x1", "x1 + g:x1 + C(d):x1"),
        (dml.gini, "g:C(d):C(z)", "g*C(d)*C(z)"),
    ],
)
def test_the_same_span_gives_the_same_shares(function, short, full):
    data = people(800)
    data["g"] = (data.x2 > 0).map({True: "high", False: "low"})
    one, other = (function(f"y ~ {terms}", data).fit(**QUICK) for terms in (short, full))
    for method in ("shapley", "partial_effects"):
        got, want = getattr(one, method)(), getattr(other, method)()
        assert_allclose(got.params, want.params[got.params.index], atol=1e-6)
        assert_allclose(got.bse, want.bse[got.params.index], atol=1e-6)
