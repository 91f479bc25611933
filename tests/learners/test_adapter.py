"""A user's own estimator: its seeds, its weights, and the backends that run it."""

import joblib
import numpy as np
import pytest
from sklearn import config_context
from sklearn.compose import make_column_transformer
from sklearn.ensemble import StackingRegressor, VotingRegressor
from sklearn.linear_model import LassoCV, LinearRegression
from sklearn.model_selection import GridSearchCV, ShuffleSplit
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.tree import ExtraTreeRegressor

import dml_ustat.formula.api as dml
from benchmarks.designs import one_factor
from dml_ustat.errors import EstimationError, LearnerWarning

from ..helpers import QUICK, assert_same

FORMULA = "y ~ t | x1 + x2"


@pytest.fixture
def data(data):
    return data.assign(t=data.x1 + data.x3)


class Bagged(LinearRegression):
    """Draws its rows from NumPy's global generator."""

    def fit(self, x, y):
        rows = np.random.randint(len(y), size=len(y))  # noqa: NPY002
        return super().fit(x[rows], y[rows])


@pytest.mark.parametrize(
    "learner",
    [
        make_pipeline(StandardScaler(), LassoCV(cv=ShuffleSplit(2), alphas=0.5 ** np.arange(14))),
        GridSearchCV(
            Pipeline([("last", LinearRegression())]),
            {"last": [ExtraTreeRegressor(min_samples_leaf=40)]},
            cv=2,
        ),
        Bagged(),
    ],
)
def test_randomness_anywhere_in_a_learner_is_seeded(data, learner):
    model, before = dml.plr(FORMULA, data), np.random.get_state()[1].copy()  # noqa: NPY002
    first = model.fit(learner, n_rep=1, n_jobs=1)
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002
    np.random.random()  # noqa: NPY002
    assert_same(model.fit(learner, n_rep=1, n_jobs=1), first)


def test_weights_reach_the_members_of_an_ensemble(data):
    model, members = dml.plr(FORMULA, data, weights="w"), [("a", LinearRegression())]
    assert_same(model.fit(VotingRegressor(members), n_rep=1, n_jobs=1), model.fit(**QUICK), 1e-9)
    model.fit(StackingRegressor(members), n_rep=1, n_jobs=1)  # a warning would be an error
    deaf = VotingRegressor([*members, ("b", KNeighborsRegressor(50))])
    with pytest.warns(LearnerWarning, match="takes no sample weights"):
        model.fit(deaf, n_rep=1, n_jobs=1)


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("requested", [True, False])
def test_weights_under_metadata_routing(data, n_jobs, requested):
    model = dml.plr(FORMULA, data, weights="w")
    with config_context(enable_metadata_routing=True):
        scaler, last = StandardScaler(), LinearRegression()
        if requested:
            scaler.set_fit_request(sample_weight=False)
            last.set_fit_request(sample_weight=True)
        routed = model.fit(make_pipeline(scaler, last), n_rep=1, n_jobs=n_jobs)
    assert_same(routed, model.fit(**QUICK), 1e-9)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
def test_every_backend_gives_the_same_digits(data, backend):
    class Local(LinearRegression):
        """Plain pickle cannot send this, nor the fitted network of an embedding."""

    factor = one_factor(150, np.random.default_rng(0))
    models = [
        dml.plr(FORMULA, data),
        dml.generated_plr("y ~ d | embedding(z1 + z2)", factor, dictionary="linear"),
    ]
    for model in models:
        with joblib.parallel_config(backend=backend):
            results = model.fit(Local(), n_rep=1, n_folds=3, n_jobs=2)
        assert_same(results, model.fit(Local(), n_rep=1, n_folds=3, n_jobs=1))


def test_a_column_transformer_gets_the_names_and_others_when_asked(data):
    def fit(formula, *steps, **options):
        learner = make_pipeline(*steps, LinearRegression())
        return dml.plr(formula, data).fit(learner, n_rep=1, n_jobs=1, **options)

    expected, wide = fit("y ~ d | x2"), "y ~ d | x1 + x2 + x3"
    assert_same(fit(wide, make_column_transformer(("passthrough", ["x2"]))), expected, 1e-12)
    assert_same(fit(wide, FunctionTransformer(lambda x: x[["x2"]]), frames=True), expected, 1e-12)
    assert_same(fit(wide, FunctionTransformer(lambda x: x[:, [1]])), expected, 1e-12)
    with pytest.raises(EstimationError, match="Its columns are 'x1', 'x2', 'x3'"):
        fit(wide, make_column_transformer(("passthrough", ["age"])))
