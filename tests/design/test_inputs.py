"""Data as researchers bring it."""

import builtins
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import Lasso, LogisticRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.svm import LinearSVC

import dml_ustat.formula.api as dml
from dml_ustat import datasets
from dml_ustat.errors import (
    DataError,
    DataWarning,
    EstimationError,
    FormulaError,
    LearnerWarning,
    OptionError,
    OverlapWarning,
)
from dml_ustat.learners.named import NAMED

from ..helpers import NO_FIT, QUICK, assert_same, people

PLR = "y ~ d | x1 + x2"


def plr(data, formula=PLR, **options):
    return dml.plr(formula, data, **options).fit(**QUICK)


def test_booleans_are_zeros_and_ones(data):
    formula = "s ~ [d ~ z] | x1 + x2"
    flags = data.astype(dict.fromkeys("sdz", bool))
    results = dml.late(formula, flags).fit(**QUICK)
    assert_same(results, dml.late(formula, data).fit(**QUICK))
    assert list(results.params.index) == ["d"]
    assert_same(
        plr(flags, "y ~ I(~d) | I(s + z) + I(s & z)"),
        plr(data, "y ~ I(1 - d) | I(s + z) + I(s * z)"),
    )


@pytest.mark.parametrize(
    ("levels", "remedy"), [(["M", "F"], r"I\(sex == 'M'\)"), ([1, 2], r"I\(sex == 2\)")]
)
def test_other_codes_in_a_binary_role(data, levels, remedy):
    data["sex"] = np.array(levels)[data.d.astype(int)]
    for function, formula in [
        (dml.ate, "y ~ sex | x1"),
        (dml.auc, "sex ~ x1"),
        (dml.late, "y ~ [s ~ sex] | x1"),
    ]:
        with pytest.raises(DataError, match=f"{sorted(levels)[0]!r}.*{remedy}"):
            function(formula, data)
    fixed = dml.ate(f"y ~ I(sex == {levels[1]!r}) | x1", data).fit(**QUICK)
    assert_same(fixed, dml.ate("y ~ d | x1", data).fit(**QUICK))


def test_small_integers_do_not_overflow(data):
    data["age"] = np.resize([30, 50, 90], len(data)).astype("int8")
    assert dml.plr("y ~ d | I(age**2)", data).sample.controls[:3, 0].tolist() == [900, 2500, 8100]


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_nullable_columns(data, backend, gaps):
    data = data.assign(k=np.arange(len(data)) % 5.0, g=np.resize(list("abc"), len(data)))
    if gaps:
        data.loc[3, "k"] = data.loc[5, "g"] = data.loc[7, "x1"] = data.loc[9, "d"] = np.nan
    nullable = data.convert_dtypes(dtype_backend=backend)
    nullable["d"] = nullable.d.astype("boolean" if backend != "pyarrow" else "bool[pyarrow]")
    results = plr(nullable, "y ~ d | x1 + k + g", weights="w", cluster="home")
    assert_same(results, plr(data, "y ~ d | x1 + k + g", weights="w", cluster="home"))
    assert results.nobs == len(data) - 4 * gaps


def test_numbers_in_an_object_column(data):
    assert_same(plr(data.astype(object), weights="w"), plr(data, weights="w"))


@pytest.mark.parametrize("odd", ["1,234.5", "12,5", ".", "n/a", "90+"])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_numbers_read_as_text(data, odd, dtype):
    ages = [str(20 + k % 60) for k in range(len(data))]
    ages[::50] = [odd] * 8
    data["age"] = pd.Series(ages, dtype=dtype)
    for formula in ("y ~ d | age", "y ~ d | I(age**2)", "age ~ d | x1"):
        with pytest.raises(DataError) as caught:
            dml.plr(formula, data)
        assert all(word in str(caught.value) for word in ("'age'", odd, "to_numeric", "C(age)"))
    assert dml.plr("y ~ d | C(age)", data).sample.controls.shape[1] == 60


def test_a_few_text_codes_are_categories(data):
    data["kids"] = np.resize(["1", "2", ">2"], len(data))
    assert dml.gini("y ~ kids", data).sample.control_names == ["kids[T.2]", "kids[T.>2]"]


@pytest.mark.parametrize("twin", ["north ", "Nor\u200bth", "\uff2eorth"])
def test_levels_that_differ_by_case_or_spaces(data, twin):
    data["region"] = np.resize(["North", twin, "South"], len(data))
    with pytest.warns(DataWarning, match=re.escape(f"'North', {twin!r}")) as caught:
        dml.plr("y ~ d | region + region:x1", data)
    assert len(caught) == 1 and caught[0].filename == __file__


@pytest.mark.parametrize("learner", ["auto", "linear"])
def test_rare_levels_and_negative_codes(data, learner):
    codes = np.where(np.arange(len(data)) == 0, -9, np.arange(len(data)) % 3 - 1)
    fits = [
        dml.gini("y ~ x1 + C(g)", data.assign(g=g)).fit(**QUICK | {"learner": learner})
        for g in (codes, codes + 20)
    ]
    assert_same(*fits)


@pytest.mark.parametrize("name", ["father educ", "educación", "C", "Q", "class", "a|b~'c"])
def test_awkward_column_names(data, name):
    plain = data[["y", "d", "x1", "s"]]
    renamed = plain.rename(columns={"x1": name})
    expected = plr(plain, "y ~ d | x1 + s")
    assert_same(plr(renamed, "y ~ d | ."), expected)
    assert_same(plr(renamed, f"y ~ d | Q({name!r}) + C(s)"), expected)
    if name in ("father educ", "class"):
        with pytest.raises(FormulaError, match=f"Q\\('{name}'\\)"):
            dml.plr(f"y ~ d | {name}", renamed)
    elif name.isidentifier():
        assert_same(plr(renamed, f"y ~ d | {name} + C(s)"), expected)


def test_misspellings(data):
    model = dml.plr(PLR, data)
    for call, nearest in [
        (lambda: dml.plr("y ~ d | hom", data), "home"),
        (lambda: dml.plr(PLR, data, cluster="hme"), "home"),
        (lambda: dml.plr(PLR, data, weight="w"), "weights"),
        (lambda: dml.plr(PLR, data, score="ivtype"), "iv-type"),
        (lambda: model.fit(n_fold=3), "n_folds"),
        (lambda: model.fit("forrest"), "forest"),
        (lambda: model.fit({"outcom": "lasso"}), "outcome"),
        (lambda: model.fit(predictions={"treatmnt": data.d}), "treatment"),
        (lambda: datasets.load("cards"), "card"),
    ]:
        with pytest.raises(ValueError, match=f"Did you mean '{nearest}'"):
            call()


def test_one_row_mask(data):
    data.loc[[1, 2], "x1"] = data.loc[[2, 3, 4], "w"] = data.loc[5, "home"] = np.nan
    folds, guess = data.home % 4, {"outcome": data.x1 + 7}
    fits = [
        dml.plr(PLR, data[rows], weights="w", cluster="home").fit(
            folds=folds[rows].to_numpy(), predictions={"outcome": guess["outcome"][rows]}, **QUICK
        )
        for rows in (data.index >= 0, ~data.index.isin(range(1, 6)))
    ]
    assert_same(*fits)
    text = " ".join(fits[0].summary().as_text().split())
    assert "Rows dropped: 5" in text and "missing w: 3; missing home: 1; missing x1: 2" in text
    with pytest.raises(DataError, match="'x1' in 2 rows"):
        dml.plr(PLR, data, missing="raise")


def test_a_gap_does_not_pass_for_false_or_spoil_a_transform(data):
    data.loc[:9, "x1"] = np.nan
    formula = "y ~ d | I(x1 > 0) + center(x1) + bs(x1, df=4)"
    assert_same(plr(data, formula), plr(data[10:], formula))
    assert plr(data, "y ~ d | I(x1.fillna(0))").nobs == len(data)


def test_series_are_matched_by_label(data):
    shuffled = data.sample(frac=1, random_state=0)
    with pytest.warns(DataWarning, match="matched by label"):
        assert_same(plr(shuffled, weights=data.w), plr(shuffled, weights="w"))
    data.index = data.index + 1000
    assert_same(plr(data, weights=data.w[::-1]), plr(data, weights="w"))
    assert_same(plr(data, subset=data.x1 > 0), plr(data[data.x1 > 0]))
    assert_same(plr(data, subset=data.index[:200]), plr(data[:200]))


@pytest.mark.parametrize("learner", NAMED)
def test_kept_gaps_reach_every_learner(learner):
    data = people(150).assign(g=np.resize(["a", "b", None], 150))
    gap = np.arange(150) % 4 == 0
    data = data.assign(x1=data.x1.mask(gap), y=data.y + 20 * gap)
    results = dml.gini("y ~ x1 + g", data, missing="keep").fit(
        learner, n_rep=1, n_folds=2, n_jobs=1
    )
    assert results.nobs == 150 and results.scores.r2["outcome"] > 0.6


def test_infinities(data):
    data.loc[:2, "y"] = 0
    with pytest.raises(DataError, match=r"'np.log\(y\)'.* 3 rows"):
        dml.plr("np.log(y) ~ d | x1", data)
    with pytest.raises(DataError, match="'x1'.* 1 rows"):
        dml.plr(PLR, data.assign(x1=data.x1.mask(data.index == 4, np.inf)))


@pytest.mark.parametrize("weight", [1e-6, 1e6])
def test_equal_weights_are_no_weights(data, weight):
    options = {"n_rep": 1, "n_jobs": 1}
    weighted = dml.plr(PLR, data.assign(w=weight), weights="w")
    assert_same(weighted.fit(**options), dml.plr(PLR, data).fit(**options))


def test_zero_and_negative_weights(data):
    data.loc[:19, "w"] = 0
    assert_same(plr(data, weights="w"), plr(data[20:], weights="w"))
    assert "zero weight: 20" in str(plr(data, weights="w"))
    with pytest.raises(DataError, match="'w'.*negative.* 20 rows"):
        dml.plr(PLR, data.assign(w=data.w - 0.1), weights="w")


@pytest.mark.parametrize(
    ("function", "formula"),
    [
        (dml.gini, "y ~ x1 + x2"),
        (dml.plr, PLR),
        (dml.qte, PLR),
        (dml.missing_ustat, "seen ~ x1 + x3"),
        (dml.sample_selection, "y ~ x1 | propensity(s ~ x1 + x3)"),
        (dml.pairwise_difference, "y ~ x1 | propensity(s ~ x1 + x3)"),
    ],
)
def test_repeated_rows_under_one_cluster(data, function, formula):
    from sklearn.linear_model import LinearRegression

    data = data.assign(id=data.index, fold=data.index % 5)
    five = data.loc[data.index.repeat(5)]
    with warnings.catch_warnings(action="ignore", category=OverlapWarning):
        a = function(formula, data).fit(LinearRegression(), folds=data.fold, n_jobs=1)
        b = function(formula, five, cluster="id").fit(LinearRegression(), folds=five.fold, n_jobs=1)
    assert_allclose(b.params, a.params, rtol=1e-7)
    assert_allclose(b.bse, a.bse * np.sqrt(400 / 399), rtol=1e-6)


def test_auto_learns_from_39_rows_and_a_constant_draws_a_warning():
    data = people(49).eval("y = 3 * x1 + x2 / 3")
    assert dml.plr(PLR, data).fit(n_rep=1, n_jobs=1).scores.r2["outcome"] > 0.9
    with pytest.warns(
        LearnerWarning, match="'outcome', 'treatment' predicted a constant"
    ) as caught:
        dml.plr(PLR, data).fit(DummyRegressor(), n_jobs=1)
    assert len(caught) == 1


def test_too_few_treated_rows_or_clusters(data):
    with pytest.raises(DataError, match="1 in 3 and 0 in 97 of 100 observations"):
        dml.ate(PLR, data[:100].assign(d=np.arange(100) % 40 == 0)).fit(**NO_FIT)
    with pytest.raises(DataError, match="3 clusters for n_folds=5"):
        dml.plr(PLR, data, cluster=data.index % 3).fit(**NO_FIT)
    with pytest.raises(DataError, match="only one class: 400 rows are 1"):
        dml.ate(PLR, data.assign(d=1))


def test_extreme_propensities_are_clipped_with_one_warning(data):
    p = np.r_[[0.0] * 4, [1.0] * 3, [0.5] * 393]
    model = dml.ate(PLR, data)
    with pytest.warns(OverlapWarning, match="^7 of 400") as caught:
        results = model.fit("linear", predictions={"propensity": p}, n_jobs=1)
    assert len(caught) == 1
    with pytest.warns(OverlapWarning, match="^A few observations dominate"):
        clipped = model.fit("linear", predictions={"propensity": p.clip(0.01, 0.99)}, n_jobs=1)
    assert_same(results, clipped)


def test_treatments_without_variation_of_their_own(data):
    data = data.assign(t=data.x1 + 2 * data.x2, e=1 - data.d, old=data.x1 > 0)
    for formula, names in [
        ("y ~ t | x1 + x2 + x3", "'x1', 'x2' predict the treatment 't'"),
        ("y ~ old | x1 + x2", "'x1' predict the treatment 'old'"),
        ("y ~ d + e | x1", "'d', 'e' are collinear"),
        ("y ~ y | x1", "'y' is both the outcome and a treatment"),
        ("y ~ d | C(d) + x1", "both the treatment and a control"),
    ]:
        with pytest.raises(ValueError, match=names):
            dml.plr(formula, data)
    with pytest.raises(FormulaError, match="'d' is both the treatment and an instrument"):
        dml.pliv("y ~ [d ~ d] | x1", data)
    with pytest.raises(FormulaError, match="2 treatments.*only 1 instruments"):
        dml.pliv("y ~ [d + s ~ z] | x1", data)
    with pytest.raises(DataError, match="predict the treatment 'both' exactly"):
        dml.plr("y ~ both | s + z", data.assign(both=data.s * data.z)).fit("tree", n_jobs=1)


def test_learners_that_lack_something(data):
    with pytest.raises(OptionError, match="LinearSVC.*predict_proba"):
        dml.plr(PLR, data).fit({"treatment": LinearSVC(), "outcome": NO_FIT["learner"]}, n_jobs=1)
    with pytest.raises(OptionError, match="classifier.*'outcome'"):
        dml.plr(PLR, data).fit(LogisticRegression(), n_jobs=1)
    with pytest.warns(LearnerWarning, match="KNeighborsRegressor.*no sample weights") as caught:
        dml.plr(PLR, data, weights="w").fit(KNeighborsRegressor(40), n_jobs=1)
    assert len(caught) == 1


def test_a_learners_warning_comes_once_from_parallel_workers(data):
    with pytest.warns(LearnerWarning, match="ConvergenceWarning") as caught:
        dml.plr(PLR, data).fit(Lasso(1e-6, max_iter=1, tol=0), n_jobs=2)
    assert len(caught) == 1


def test_zero_and_negative_incomes(data):
    data.loc[:4, "y"] = [0, 0, -1, -2, 0]
    results, y = dml.gini("y ~ x1", data).fit(**QUICK), data.y.to_numpy()
    assert_allclose(results.params["total"], np.abs(y[:, None] - y).sum() / (2 * 399 * y.sum()))
    with pytest.raises(DataError, match="positive mean"):
        dml.gini("I(y - 100) ~ x1", data)
    for function in (dml.generalized_entropy, dml.atkinson):
        with pytest.raises(DataError, match="zero or negative in 5 rows"):
            function("y ~ x1", data)


def test_a_default_fit_is_silent(data, capfd):
    with warnings.catch_warnings(action="error"):
        dml.ate(PLR, data, weights="w").fit()
    assert capfd.readouterr() == ("", "")


def test_lightgbm_without_its_runtime(data, monkeypatch):
    real_import = builtins.__import__

    def failing(name, *args, **kwargs):
        if name == "lightgbm":
            raise OSError("libgomp.so.1: cannot open shared object file")
        return real_import(name, *args, **kwargs)

    monkeypatch.setattr(builtins, "__import__", failing)
    with pytest.raises(EstimationError, match="libomp.*libgomp1"):
        dml.plr(PLR, data).fit()


def test_an_id_taken_as_a_category():
    data = people(3000).assign(id=[f"p{k}x" for k in range(3000)])
    with pytest.raises(DataError, match="'id' would make 3,000 columns"):
        dml.plr("y ~ d | x1 + id", data)


def test_a_design_that_would_not_fit_in_memory(data, monkeypatch):
    monkeypatch.setattr("dml_ustat.design.formula.matrix.memory_limit", lambda: 1e5)
    with pytest.raises(DataError, match=r"'C\(home\)'.*GB of memory"):
        dml.plr("y ~ d | x1 + C(home)", data)


def test_strata_that_give_no_variance(data):
    with pytest.raises(DataError, match="single sampling unit"):
        dml.plr(PLR, data, strata=data.index == 0)
    with pytest.raises(DataError, match="more than one stratum"):
        dml.plr(PLR, data, cluster="home", strata="s")


def test_file_formats_agree(data, tmp_path):
    data = data.assign(
        g=pd.Categorical(np.resize(["low", "mid", "high"], len(data)), ["low", "mid", "high"]),
        town=np.resize(["a", "b", "c", None, "b"], len(data)),
        age=np.resize([30, 50, 90, 41], len(data)).astype("int8"),
        d=data.d == 1,
    )
    data.to_stata(tmp_path / "f.dta", write_index=False)
    data.to_csv(tmp_path / "f.csv", index=False)
    data.to_parquet(tmp_path / "f.parquet")
    frames = [
        data,
        pd.read_stata(tmp_path / "f.dta"),
        pd.read_csv(tmp_path / "f.csv"),
        pd.read_parquet(tmp_path / "f.parquet"),
    ]
    formula = "y ~ d | x1 + g + town + I(age**2)"
    fits = [dml.plr(formula, f, weights="w", cluster="home").fit(n_rep=1, n_jobs=1) for f in frames]
    for other in fits[1:]:
        assert_same(other, fits[0], 1e-8)


def test_a_constant_outcome(data):
    with pytest.raises(DataError, match="outcome 'y' is constant"):
        dml.plr(PLR, data.assign(y=1))
