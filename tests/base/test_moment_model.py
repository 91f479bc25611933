import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.linear_model import LinearRegression

import dml_ustat.formula.api as dml
from dml_ustat import MomentModel, Nuisance
from dml_ustat.errors import EstimationError, OptionError

from ..helpers import NO_FIT, QUICK, Spy, assert_same, people


class Slope(MomentModel):
    def nuisances(self, sample):
        return {"outcome": Nuisance(sample.outcome), "treatment": Nuisance(sample.treatment)}

    def moment(self, params, sample, fitted):
        v = sample.treatment - fitted["treatment"]
        u = sample.outcome - fitted["outcome"] - v @ params
        return v * u[:, None]


def with_moment(function, names=("a",), start=None):
    members = {
        "param_names": list(names),
        "start_params": start,
        "moment": lambda self, p, s, f: function(p, s),
    }
    return type("Own", (MomentModel,), members)


def test_the_example_is_plr(data):
    formula = "y ~ d + s | x1 + x2"
    assert_same(Slope.from_formula(formula, data).fit(**QUICK), dml.plr(formula, data).fit(**QUICK))


@pytest.mark.parametrize("scale", [1e-9, 1, 1e12])
def test_linear_moments_are_exact_at_any_scale(data, scale):
    a, b = (dml.plr("y ~ d + s | x1", data.assign(y=data.y * c)).fit(**QUICK) for c in (1, scale))
    assert_allclose([b.params, b.bse], [a.params * scale, a.bse * scale], rtol=1e-9)


@pytest.mark.parametrize("unit", [1, 1e5])
def test_a_nonlinear_moment_equals_poisson_regression(data, unit):
    data["x1"] *= unit

    def score(params, sample):
        x = sm.add_constant(sample.controls)
        return x * (sample.outcome - np.exp(x @ params))[:, None]

    ours = with_moment(score, "ab").from_formula("y ~ x1", data, cluster="home").fit()
    glm = sm.GLM(data.y, sm.add_constant(data.x1), sm.families.Poisson())
    theirs = glm.fit(cov_type="cluster", cov_kwds={"groups": data.home, "use_correction": False})
    count = data.home.nunique()
    assert_allclose(
        [ours.params, ours.bse],
        [theirs.params, theirs.bse * np.sqrt(count / (count - 1))],
        rtol=1e-5,
    )


def test_gmm_equals_statsmodels_and_rejects_a_bad_instrument():
    from statsmodels.sandbox.regression.gmm import LinearIVGMM

    data = people(2000).eval("t = x1 + x2 + x3").eval("y = t + x3")

    def moment(params, sample):
        return sample.controls * (sample.outcome - sample.treatment @ params)[:, None]

    ours = with_moment(moment).from_formula("y ~ t | x1 + x2", data).fit()
    theirs = LinearIVGMM(*(data[k].to_numpy() for k in ("y", ["t"], ["x1", "x2"]))).fit(
        maxiter=20, optim_args={"disp": 0}
    )
    assert_allclose([ours.params["a"], ours.bse["a"]], [theirs.params[0], theirs.bse[0]], rtol=1e-5)
    assert_allclose(ours.j_test().statistic, theirs.jtest()[0], rtol=1e-4)
    bad = with_moment(moment).from_formula("y ~ t | x1 + x3", data).fit()
    assert bad.j_test().pvalue < 1e-6 and "Hansen's J" in str(bad)


def test_failures_are_explained(data):
    for function, names, message in [
        (lambda p, s: np.exp(p[0]) + s.outcome, "a", "did not converge"),
        (
            lambda p, s: np.c_[s.outcome - p[0] - p[1], s.outcome - p.sum()],
            "ab",
            "singular, so 'a', 'b'",
        ),
        (lambda p, s: (s.outcome < p[0]) - 0.5, "a", "LocalizedModel"),
        (lambda p, s: s.outcome - np.log(p[0]), "a", "start_params"),
    ]:
        with pytest.raises(EstimationError, match=message):
            with_moment(function, names).from_formula("y ~ x1", data).fit()
    logged = with_moment(lambda p, s: s.controls[:, 0] - np.log(p[0]), start=[2])
    assert_allclose(logged.from_formula("y ~ x1", data).fit().params, np.exp(data.x1.mean()))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (lambda s, f: s.treatment * s.outcome, "broadcast"),
        (lambda s, f: s.outcome.mean(), r"shape \(\)"),
        (lambda s, f: f["outcom"], "Did you mean 'outcome'"),
        (lambda s, f: f.at("outcome", s.treatment), "fitted on 2 features"),
        (lambda s, f: s.outcome @ s.controls.T, "trial call"),
    ],
)
def test_the_trial_call_comes_before_any_learner(data, body, message):
    class Wrong(Slope):
        def moment(self, params, sample, fitted):
            return body(sample, fitted)

    with pytest.raises(EstimationError, match=message):
        Wrong.from_formula("y ~ d | x1 + x2", data).fit(**NO_FIT)


class Adjustment(MomentModel):
    """Regression adjustment from one fit on the treatment and the controls."""

    def nuisances(self, sample):
        return {"outcome": Nuisance(sample.outcome, np.c_[sample.treatment, sample.controls])}

    def moment(self, params, sample, fitted):
        y0, y1 = (
            fitted.at("outcome", np.c_[np.full(sample.nobs, d), sample.controls]) for d in (0, 1)
        )
        return y1 - y0 - params[0]


def test_a_nuisance_at_other_points(data):
    folds = data.index % 4
    model = Adjustment.from_formula("y ~ d | x1", data)
    slopes = [
        LinearRegression().fit(data[["d", "x1"]][folds != k], data.y[folds != k]).coef_[0]
        for k in range(4)
    ]
    assert_allclose(model.fit(folds=folds, **QUICK).params["d"], np.mean(slopes))
    with pytest.raises(OptionError, match="other points"):
        model.fit(predictions={"outcome": data.y})


@pytest.mark.filterwarnings("ignore::dml_ustat.errors.DmlWarning")  # of the spoilt fold
def test_a_dependent_nuisance_sees_no_fit_that_saw_its_rows(data):
    seen = []

    class Chain(Slope):
        def nuisances(self, sample):
            def squared_error(rows, fitted):
                seen.append(rows.nobs)
                return (rows.outcome - fitted["outcome"]) ** 2

            return super().nuisances(sample) | {
                "variance": Nuisance(squared_error, depends="outcome")
            }

    folds = data.index % 4
    changed = data.assign(y=data.y + 50 * (folds == 0))
    Spy.log.clear()
    a, b = (
        Chain.from_formula("y ~ d | x1", f).fit(Spy(), folds=folds, n_jobs=1)
        for f in (data, changed)
    )
    assert a.info["fits"] == 4 + 6 + 4 + 4 == len(Spy.log) / 2  # each nested fit serves two folds
    assert_allclose(a.predictions["variance"][folds == 0], b.predictions["variance"][folds == 0])
    assert 400 not in seen


def test_orthogonality_at_the_true_nuisances():
    rng, data = np.random.default_rng(0), people(3000)
    p, g = expit(0.6 * data.x1), np.sin(data.x1) + data.x2
    data["z"] = 1.0 * (rng.random(3000) < p)
    data["d"] = data.z * (rng.random(3000) < 0.7)
    data["y"], data["v"] = (t + g + rng.normal(size=3000) for t in (data.z, data.d))

    class Naive(MomentModel):
        def nuisances(self, sample):
            return {"structural": Nuisance(sample.outcome)}

        def moment(self, params, sample, fitted):
            d = sample.treatment[:, 0]
            return d * (sample.outcome - d * params[0] - fitted["structural"])

    plain, iv = "y ~ z | x1 + x2", "v ~ [d ~ z] | x1 + x2"
    naive = Naive.from_formula(plain, data).check_orthogonality(predictions={"structural": g})
    assert not naive.orthogonal["structural"] and naive["shift"]["structural"] > 2
    for model, truth in [
        (dml.plr(plain, data), {"outcome": g + p, "treatment": p}),
        (
            dml.plr(plain, data, score="iv-type"),
            {"outcome": g + p, "treatment": p, "structural": g},
        ),
        (dml.pliv(iv, data), {"outcome": g + 0.7 * p, "treatment": 0.7 * p, "instrument": p}),
        (dml.ate(plain, data), {"outcome0": g, "outcome1": g + 1, "propensity": p}),
        (dml.att(plain, data), {"outcome0": g, "propensity": p}),
        (
            dml.late(iv, data),
            {
                "outcome0": g,
                "outcome1": g + 0.7,
                "treatment0": 0 * p,
                "treatment1": 0 * p + 0.7,
                "propensity": p,
            },
        ),
    ]:
        assert model.check_orthogonality(predictions=truth).orthogonal.all()


def test_any_gmm_covers_with_few_clusters_per_moment():
    def moment(params, sample):
        return sample.controls * (sample.outcome - params[0])[:, None]

    firm, errors = np.arange(300) // 10, []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        z, y = (rng.normal(size=(300, k)) + rng.normal(size=(30, k))[firm] for k in (10, 1))
        results = with_moment(moment)(y[:, 0], 1 + z, cluster=firm).fit()
        errors.append(results.tvalues["a"])
    assert np.std(errors) < 1.3  # it is 1.7 under the efficient weight
