"""Natural direct and indirect effects, against known effects and the product of coefficients."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit

import dml_ustat.formula.api as dml
from dml_ustat import Mediation
from dml_ustat.errors import DataError, OptionError, OverlapWarning

ONE_SPLIT = {"n_rep": 1, "n_jobs": 1}


def draw(n, shift=0.5, interaction=0.0, confounding=0.5):
    """Return data, and the true nuisances."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=n)
    d = 1.0 * (rng.logistic(size=n) < confounding * x)
    m = 1 + shift * d + x + rng.normal(size=n)
    y = d + (1 + interaction * d) * m + x + rng.normal(size=n)
    slope = 1 + interaction
    truth = {
        "propensity": expit(confounding * x),
        "mediator_propensity": expit(confounding * x + shift * (m - 1 - x) - shift**2 / 2),
        "mediator_outcome": 1 + slope * m + x,
        "outcome0": 1 + 2 * x,
        "outcome1": 1 + slope * (1 + shift + x) + x,
        "cross_world": 1 + slope * (1 + x) + x,
    }
    return pd.DataFrame({"y": y, "d": d, "m": m, "x": x, "other": rng.normal(size=n)}), truth


def test_the_score_is_orthogonal_and_multiply_robust():
    data, truth = draw(40_000, interaction=1.0)
    model = dml.mediation("y ~ d | x", data, mediators="m")
    assert model.check_orthogonality(predictions=truth).orthogonal.all()
    for name, values in truth.items():
        wrong = truth | {name: 0.8 * values + 0.1}
        results = model.fit(predictions=wrong, **ONE_SPLIT)
        assert ((results.params - [3, 2, 1]).abs() < 3 * results.bse).all(), name


def test_a_linear_model_gives_the_product_of_coefficients():
    data, _ = draw(10_000, shift=0.2, confounding=0.0)
    results = dml.mediation("y ~ d | x", data, mediators="m").fit("linear", **ONE_SPLIT)
    total, first, second = (
        smf.ols(formula, data).fit() for formula in ("y ~ d + x", "m ~ d + x", "y ~ d + m + x")
    )
    a, b = first.params["d"], second.params["m"]
    sobel = np.hypot(a * second.bse["m"], b * first.bse["d"])
    gaps = results.params - [total.params["d"], second.params["d"], a * b]
    assert (gaps.abs() < 0.4 * results.bse).all()
    # With a randomised treatment and a small shift, least squares is hardly more efficient.
    assert_allclose(results.bse, [total.bse["d"], second.bse["d"], sobel], rtol=0.05)


def test_the_default_finds_the_effects_of_an_interaction():
    data, _ = draw(1500, interaction=1.0)
    results = dml.mediation("y ~ d | x", data, mediators="m + other").fit(**ONE_SPLIT)
    assert ((results.params - [3, 2, 1]).abs() < 3 * results.bse).all()


def test_mediators_may_be_names_or_values_and_join_the_row_mask():
    data, _ = draw(400)
    data.loc[:4, "m"] = np.nan
    both = data[["m", "other"]]
    models = [
        dml.mediation("y ~ d | .", data, mediators="m + other"),
        dml.mediation("y ~ d | x", data, mediators=["m", "other"]),
        dml.mediation("y ~ d | x", data, mediators=both),
        Mediation(data.y, data.d, data.x, mediators=both.to_numpy()),
    ]
    first, *others = (model.fit("linear", **ONE_SPLIT) for model in models)
    assert first.nobs == 395
    for other in others:
        assert_allclose(other.params, first.params, rtol=1e-9)  # rounding only


def test_mediators_without_overlap_draw_a_warning():
    model = dml.mediation("y ~ d | x", draw(500, shift=4.0)[0], mediators="m")
    with pytest.warns(OverlapWarning, match="values of the mediators"):
        model.fit("linear", **ONE_SPLIT)


@pytest.mark.parametrize(
    "formula, mediators, message",
    [
        ("y ~ d | x + I(m**2)", "m", "'m' is both a mediator and a control"),
        ("y ~ d | x", "m + d", "'d' is both a mediator and the treatment"),
        ("y ~ d | x", "y", "'y' is both a mediator and the outcome"),
        ("y ~ d | x", "copy", "'copy' is both a mediator and a control"),
        ("y ~ d | x", "one", "'one' is constant"),
        ("y ~ d | x", "mm", "no column 'mm'"),
        ("y ~ other | x", "m", "treatment 'other' must be binary"),
        ("y ~ d | x", None, "mediators='m1"),
    ],
)
def test_bad_roles_are_refused_when_the_model_is_built(formula, mediators, message):
    data = draw(200)[0].assign(copy=lambda frame: 2 * frame.x, one=1.0)
    with pytest.raises((DataError, OptionError), match=message):
        dml.mediation(formula, data, mediators=mediators)
