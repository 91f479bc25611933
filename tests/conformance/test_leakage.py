"""In the nested schemes, no fit is used on rows that it has seen, at any depth."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.dummy import DummyRegressor

from dml_ustat import PLR, GeneratedModel, Nuisance
from dml_ustat.learners.probe import Probe

from ..helpers import people
from .catalogue import Case, usual
from .subclasses import MeanDifference

pytestmark = pytest.mark.filterwarnings("ignore::dml_ustat.errors.DmlWarning")

FOLDS = np.arange(400) % 5
ONE_SPLIT = {"folds": FOLDS, "n_jobs": 1}
TARGETS = ["y", "d", "s", "seen"]
LINEAR = {"dictionary": "linear"}  # a flexible one places its knots by all rows' regressors
GENERATED = ["GeneratedPLR", "GeneratedATE", "CASF"]
IV_TYPE = [
    Case("PLR", "iv-type", options={"score": "iv-type"}),
    Case("PLIV", "iv-type", options={"score": "iv-type"}),
]


def spoil(data, rows, seed):
    """Shuffle all that is predicted among some rows. Their means and ranges stay as they are."""
    spoilt = data.copy()
    shuffled = np.random.default_rng(seed).permutation(rows)
    spoilt.loc[rows, TARGETS] = data.loc[shuffled, TARGETS].to_numpy()
    return spoilt


@dataclass
class Memoriser:
    """Predicts as `honest` does, except on its own training rows if it had `least` or more."""

    honest: object
    least: float = 0

    def fit(self, x, y):
        self.seen = {row.tobytes() for row in x} if len(x) >= self.least else set()
        self.honest.fit(x, y)
        return self

    def predict(self, x):
        values = self.honest.predict(x)
        return np.where([row.tobytes() in self.seen for row in x], values**2 / 2, values)


IN_SAMPLE = [
    *usual(but=GENERATED),
    *(Case(name, options=LINEAR) for name in GENERATED),
    *IV_TYPE,
    Case("Gini", "all-pairs", options={"pairs": "all"}),
    Case("Expectile", "compliers", "y ~ [d ~ z] | x1 + x2"),
]


@pytest.mark.parametrize("case", IN_SAMPLE, ids=str)
def test_no_estimate_uses_an_in_sample_prediction(case, data):
    model = case.build(data)
    names = model.fit(Probe(), **ONE_SPLIT).scores.index
    # By design, a spread is fitted to in-sample residuals, so it must ignore its target here.
    spread = DummyRegressor(strategy="constant", constant=1.0)
    honest = {name: spread if name.startswith("spread") else Probe() for name in names}
    # Also by design, the fits that leave out three of the five folds are used in sample.
    least = len(data) / 2 if case.model in GENERATED else 0
    memorising = {name: Memoriser(learner, least) for name, learner in honest.items()}
    first, second = model.fit(honest, **ONE_SPLIT), model.fit(memorising, **ONE_SPLIT)
    assert_allclose(second.params, first.params, rtol=1e-9)  # rounding only


def squares(a, b):
    return a**2 + b**2


OWN_KERNEL = {"kernel": squares, "partners": "all"}
LINEAR_MOMENTS = [
    *IV_TYPE,
    Case("LeastSquares"),
    Case("LeastSquares", "gmm", options={"construction": "gmm"}),
    Case("SampleSelection"),
    Case("GeneratedPLR", options=LINEAR),
    Case("GeneratedATE", options=LINEAR),
    Case("GeneratedATE", "unnested", options=LINEAR | {"nested": False}),
    Case("GeneratedPLR", "recalibrated", options=LINEAR),
    Case("ControlFunction", options=LINEAR),
    Case("MissingUStatistic", options=OWN_KERNEL),
    Case("CausalUStatistic", options=OWN_KERNEL),
]


@pytest.mark.parametrize("case", LINEAR_MOMENTS, ids=str)
def test_second_steps_of_a_fold_ignore_its_rows(case, data):
    """Spoil half of a fold, and watch the other half's influence values.

    With the fold's smoothers, representers and donors unchanged, a moment ``a - b * estimate``
    keeps its a and b, so the influence values of all spoilt samples lie in one plane.
    """
    spoilt, watched = np.flatnonzero(FOLDS == 0).reshape(2, -1)
    learner = Probe(stretch=-1.0 if case.variant == "recalibrated" else 0.0)
    fits = [case.build(spoil(data, spoilt, seed)).fit(learner, **ONE_SPLIT) for seed in range(4)]
    influence = np.hstack([fit.influence for fit in fits])

    def off_the_plane(rows):
        sizes = np.linalg.svd(influence[rows], compute_uv=False)
        return sizes[2] / sizes[0]

    assert off_the_plane(watched) < 1e-7  # the error of numerical derivatives
    assert off_the_plane(FOLDS == 1) > 1e-4  # whose fits did see the spoilt rows


def fits_of_pairs(base, formula, data, row, **options):
    """Return what `fitted` holds for the partners of a row."""
    found = {}

    class Watched(base):
        def pair_moment(self, params, i, j):
            for place in np.flatnonzero(i.rows == row):
                found[j.rows[place]] = [j.fitted[name][place].sum() for name in j.fitted]
            return super().pair_moment(params, i, j)

    Watched.from_formula(formula, data, **options).fit(Probe(), **ONE_SPLIT)
    return np.array([found[partner] for partner in sorted(found)])


def test_all_pairs_use_fits_that_saw_neither_row(data):
    spoilt = data.assign(y=data.y.mask(data.index == 7, 100.0))
    before, after = (
        fits_of_pairs(MeanDifference, "y ~ x1 + x2", frame, 7, pairs="all")
        for frame in (data, spoilt)
    )
    assert len(before) == len(data) - 1
    assert_allclose(after, before, rtol=1e-9)  # rounding only


def test_the_selection_term_of_a_pair_ignores_its_fold(data):
    case, rows = Case("PairwiseDifference"), np.flatnonzero(FOLDS == 0)
    base = type(case.build(data))
    before, after = (
        fits_of_pairs(base, case.text, frame, rows[0], bandwidth=0.2)
        for frame in (data, spoil(data, rows[:40], 0))
    )
    assert_allclose(after[39:], before[39:], rtol=1e-9, atol=1e-12)  # rounding only
    assert not np.allclose(after[:39], before[:39])


def localized_targets(data):
    """Return the target of each localized regression, by the x1 of its training rows."""
    found = []

    class Logged(Probe):
        def fit(self, x, y):
            found.append(dict(zip(x[:, 0], y, strict=True)))
            return super().fit(x, y)

    learners = {"propensity": Probe(), "expectile": Logged()}
    results = Case("Expectile").build(data).fit(learners, **ONE_SPLIT)
    return found, results.predictions


@pytest.mark.parametrize("fold", range(5))
def test_a_localized_guess_sees_neither_its_fold_nor_the_rows_of_its_regression(fold):
    data, rows = people(), np.flatnonzero(fold == FOLDS)
    (before, predicted), (after, again) = map(localized_targets, (data, spoil(data, rows, 0)))
    for name in predicted:
        assert_allclose(again[name].iloc[rows], predicted[name].iloc[rows], rtol=1e-9)
    spoilt, moved = set(data.x1[rows]), []
    for old, new in zip(before, after, strict=True):
        others = old.keys() - spoilt
        guess_moved = any(not np.isclose(old[x], new[x], rtol=0, atol=1e-9) for x in others)
        assert not (guess_moved and old.keys() & spoilt)
        moved.append(guess_moved)
    assert any(moved)


def noise():
    """Return an outcome, a treatment and 100 controls that are all unrelated."""
    rng = np.random.default_rng(0)
    return rng.normal(size=300), rng.normal(size=300), rng.normal(size=(300, 100))


@pytest.mark.parametrize("learner", ["ridge", "tree"])
def test_the_tuning_of_a_learner_is_judged_on_unseen_rows(learner):
    scores = PLR(*noise()).fit(learner, n_folds=3, n_rep=1, n_jobs=1).scores
    assert (scores.r2 > -0.2).all()  # judged in sample, the most flexible fit would win


def test_the_tuning_of_a_penalty_is_judged_on_unseen_rows():
    class Explained(GeneratedModel):
        param_names = ["variance"]

        def nuisances(self, sample):
            return {"outcome": Nuisance(sample.outcome)}

        def moment(self, params, sample, fitted):
            return fitted["outcome"] ** 2 - params[0]

    y, d, x = noise()
    model = Explained(y, controls=x, generated=[("fitted", d, x[:, :1])], nested=False, **LINEAR)
    assert model.fit(Probe(), n_rep=1, n_jobs=1).plugin["variance"] < 0.1  # in sample, over 0.5
