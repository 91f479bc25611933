import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr
from sklearn.dummy import DummyRegressor

import dml_ustat.formula.api as dml
from benchmarks.designs import lognormal_gini, nonresponse
from dml_ustat.errors import DataError, EstimationError, OptionError

from ..helpers import NO_FIT, QUICK, assert_near, naive_pair_means, people

pytestmark = pytest.mark.filterwarnings(
    "ignore:The learner of .* predicted a constant", "ignore::dml_ustat.errors.OverlapWarning"
)
SD = np.sqrt(0.5)
GMD = 2 * np.exp(0.25) * lognormal_gini(SD)


@pytest.fixture(scope="module")
def big():
    return nonresponse(12000, np.random.default_rng(0))


def learners(wrong, suffixes):
    bad = {
        "propensity": ["propensity"],
        "outcome": [n + s for n in ("outcome", "spread") for s in suffixes],
    }
    right = dict.fromkeys(bad["propensity"] + bad["outcome"], "additive")
    return right | {name: DummyRegressor() for part in wrong for name in bad[part]}


@pytest.mark.parametrize(
    ("options", "truth"),
    [
        ({"kernel": "gmd"}, GMD),
        ({"kernel": "kendall", "against": "x2"}, 2 / np.pi * np.arcsin(0.3 / SD)),
    ],
)
@pytest.mark.parametrize("wrong", ["propensity", "outcome"])
def test_missing_outcomes_are_doubly_robust(big, options, truth, wrong):
    model = dml.missing_ustat("seen ~ x1 + x2", big, **options)
    assert_near(
        model.fit(learners([wrong], [""]), n_rep=1, n_jobs=1), truth, within=0.1 * truth, errors=4
    )


def test_complete_cases_are_biased_in_that_design(big):
    model = dml.missing_ustat("seen ~ x1 + x2", big, kernel="gmd")
    results = model.fit(learners(["propensity", "outcome"], [""]), n_rep=1, n_jobs=1)
    assert (GMD - results.params["gmd"]) / results.bse["gmd"] > 5


@pytest.mark.parametrize("wrong", [["propensity"], ["outcome"], ["propensity", "outcome"]])
def test_wilcoxon_is_doubly_robust(big, wrong):
    results = dml.causal_ustat("w ~ d | x1 + x2", big, kernel="wilcoxon").fit(
        learners(wrong, "01"), n_rep=1, n_jobs=1
    )
    z = abs(results.params["wilcoxon"] - ndtr(0.3)) / results.bse["wilcoxon"]
    assert z < 3.5 if len(wrong) == 1 else z > 8


@pytest.mark.parametrize("kernel", ["gini", "iop"])
def test_policies(big, kernel):
    rng = np.random.default_rng(1)
    x1, x2, noise = rng.normal(size=(3, 1_000_000))
    y = np.sort(np.exp(0.4 * x1 + 0.3 * x2 + 0.3 * (x1 < 0) + 0.5 * noise * (kernel == "gini")))
    truth = 2 * np.mean(y * (np.arange(len(y)) + 0.5) / len(y)) / y.mean() - 1
    big = big.assign(poor=big.x1 < 0)
    fits = [
        dml.causal_ustat("w ~ d | x1 + x2", big, kernel=kernel, policy=policy).fit(
            "additive", n_rep=1, n_jobs=1
        )
        for policy in ("poor", lambda df: df.x1 < 0, 0)
    ]
    assert_near(fits[0], truth, within=0.016)
    assert_allclose(fits[1].params, fits[0].params)
    assert_near(fits[2], lognormal_gini(SD if kernel == "gini" else 0.5), within=0.02)


@pytest.mark.parametrize("kernel", ["gmd", "kendall", lambda a, b: np.minimum(a, b)])
def test_without_gaps_it_is_the_plain_u_statistic(kernel):
    data = people(60).eval("w = w / w.mean()").round({"y": 0, "x1": 0})
    y, x, w, home = (data[k].to_numpy() for k in ("y", "x1", "w", "home"))
    named = {
        "gmd": lambda i, j: abs(y[i] - y[j]),
        "kendall": lambda i, j: np.sign((y[i] - y[j]) * (x[i] - x[j])),
    }
    against = "x1" if kernel == "kendall" else None
    model = dml.missing_ustat(
        "y ~ x2", data, kernel=kernel, against=against, weights="w", cluster="home"
    )
    rows = naive_pair_means(named.get(kernel, lambda i, j: min(y[i], y[j])), w, home, home % 3)
    assert_allclose(
        model.fit(folds=home % 3, **QUICK).params.iloc[0], np.mean(w * rows), atol=1e-10
    )


def test_own_kernel_agrees_with_the_sorted_one(big):
    def gap(a, b):
        return np.abs(a - b)

    own, named = (
        dml.missing_ustat("seen ~ x1 + x2", big[:2000], kernel=k).fit(**QUICK) for k in (gap, "gmd")
    )
    assert abs(own.params["gap"] - named.params["gmd"]) < 0.4 * named.bse["gmd"]
    assert_allclose(own.bse["gap"], named.bse["gmd"], rtol=0.15)


def test_a_binary_outcome_keeps_its_ties():
    data = people(3000).eval("b = 1.0 * (x1 + x2 > 0)")
    results = dml.missing_ustat(
        "b ~ x1 + x3", data.assign(b=data.b.where(data.s == 1)), kernel="gmd"
    ).fit(**QUICK)
    assert abs(results.params["gmd"] - 0.5) < 0.01


def test_bad_options(data):
    with pytest.raises(OptionError, match="against="):
        dml.missing_ustat("seen ~ x1", data, kernel="kendall")
    with pytest.raises(OptionError, match="takes no policy"):
        dml.causal_ustat("y ~ d | x1", data, kernel="wilcoxon", policy=1)
    with pytest.raises(DataError, match="policy 'x2' must be binary"):
        dml.causal_ustat("y ~ d | x1", data, policy="x2")
    with pytest.raises(EstimationError, match="one finite number per pair"):
        dml.missing_ustat("seen ~ x1", data, kernel=lambda a, b: 1.0).fit(**NO_FIT)


@pytest.mark.parametrize("mass_point", ["zeros", "top code", "middle"])
def test_mass_points_keep_their_ties_when_only_the_outcome_model_is_right(big, mass_point):
    latent = np.log(big.y)
    massed = {
        "zeros": latent.clip(lower=0.2),
        "top code": latent.clip(upper=-0.2),
        "middle": latent.mask(latent.abs() < 0.5, 0),
    }[mass_point]
    big = big.assign(w=massed, seen=massed.where(big.d == 1))
    options = {"n_rep": 1, "n_jobs": 1}
    wilcoxon = dml.causal_ustat("w ~ d | x1 + x2", big, kernel="wilcoxon")
    assert_allclose(wilcoxon.fit(learners(["propensity"], "01"), **options).params, 0.5, atol=0.012)
    ties = dml.missing_ustat("seen ~ x1 + x2", big, kernel=lambda a, b: a == b, partners=10)
    share = massed.value_counts(normalize=True).max()
    assert_allclose(
        ties.fit(learners(["propensity"], [""]), **options).params, share**2, atol=0.025
    )


def test_an_own_kernel_of_two_arms():
    data = nonresponse(1500, np.random.default_rng(0))

    def fit(kernel, **options):
        return dml.causal_ustat("w ~ d | x1 + x2", data, kernel=kernel, **options).fit(
            "additive", n_rep=1, n_jobs=1
        )

    named, own = fit("wilcoxon"), fit(lambda treated, other: treated > other, two_arms=True)
    assert_allclose(own.params, named.params, atol=0.003)
    assert_allclose(own.bse, named.bse, rtol=0.06)
    log_ratio = fit(lambda treated, other: np.log(treated / other), two_arms=True)
    assert_near(log_ratio, 0.3, within=0.12)
    with pytest.raises(OptionError, match="two_arms=True needs a function"):
        fit("gini", two_arms=True)
