"""What `fit_by`, `compare`, `table` and `pool` combine must mean the same in every fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dml_ustat
import dml_ustat.formula.api as dml
from dml_ustat import compare, pool, table
from dml_ustat.errors import DataWarning, OptionError

from ..helpers import QUICK, people

pytestmark = pytest.mark.filterwarnings("ignore:.* moderates the term", "ignore:.*were floored")
UNLIKE = "do not mean the same in every fit"


@pytest.fixture
def data():
    """In the east, arm a is absent and the dose is higher and more spread; the west lacks arm d."""
    data, rng = people(1200), np.random.default_rng(1)
    site = np.resize(["north", "east", "west"], 1200)
    arms = {"north": "abcd", "east": "bcd", "west": "abc"}
    arm = [rng.choice(list(arms[name])) for name in site]
    dose = np.where(site == "east", 2 + 2 * data.x3, data.x3) + 10
    return data.assign(site=site, arm=arm, dose=dose, firm=np.arange(1200) % 60)


def by_site(data, left, function=dml.plr, sites=("north", "east")):
    rows = data.site.isin(sites)
    return function(f"{left} | x1 + x2", data, rows).fit_by("site", **QUICK)


def apart(data, left, sites=("north", "east")):
    return {s: dml.plr(f"{left} | x1", data[data.site == s]).fit(**QUICK) for s in sites}


@pytest.mark.parametrize("function", [dml.plr, dml.ate])
@pytest.mark.parametrize("arms", ["abcd", "abc"])
def test_a_group_without_the_base_level_is_named(data, function, arms):
    with pytest.warns(DataWarning, match=r"'C\(arm\)'.*base level 'b' in 'east'.*'a' in 'north'"):
        by_site(data[data.arm.isin(list(arms))], "y ~ C(arm)", function)


@pytest.mark.parametrize("left", ["y ~ arm", "y ~ x3 + x3:C(arm)", "y ~ C(arm, Sum)"])
def test_so_it_is_in_other_terms(data, left):
    with pytest.warns(DataWarning, match=UNLIKE):
        by_site(data, left)


@pytest.mark.parametrize("contrast", ["Sum", "Helmert", "Poly", "Diff"])
def test_other_contrasts_depend_on_every_level(data, contrast):
    with pytest.warns(DataWarning, match="levels 'a', 'b', 'c' in 'west'"):
        by_site(data, f"y ~ C(arm, {contrast})", sites=("north", "west"))


@pytest.mark.parametrize(
    "left",
    [
        "y ~ standardize(dose)",
        "y ~ I(dose / dose.std())",
        "y ~ center(dose) + I(center(dose) ** 2)",
        "y ~ d + d:center(dose)",
        "y ~ bs(dose, df=4)",
        "y ~ I(dose > dose.median())",
        "standardize(dose) ~ d",
    ],
)
def test_a_transform_that_each_group_learns_anew_is_told(data, left):
    with pytest.warns(DataWarning, match="centre, scale or knots.*'east', 'north'"):
        by_site(data, left)


@pytest.mark.parametrize(
    "left",
    [
        "y ~ C(arm, Treatment('b'))",
        "y ~ x3:C(arm)",
        "y ~ center(dose)",
        "y ~ np.log(dose) + I(dose > 10) + I((dose - 10) / 2 * x3)",
        "y ~ bs(dose, knots=[10], degree=1, lower_bound=0, upper_bound=30)",
        "y ~ I(dose - dose.groupby(firm).transform('mean'))",
        "y ~ dose.shift()",
    ],
)
def test_terms_that_mean_the_same_draw_no_warning(data, left):
    assert "mean the same" not in str(table(by_site(data, left)))


def test_a_missing_level_that_is_not_the_base_does_no_harm(data):
    fits = by_site(data, "y ~ C(arm)", sites=("north", "west"))
    assert "mean the same" not in str(compare(fits))


def test_separate_and_loaded_fits_are_checked_too(data, tmp_path):
    fits = apart(data, "y ~ d + C(arm)")
    fits["east"].save(tmp_path / "east.dml")
    fits["east"] = dml_ustat.load(tmp_path / "east.dml")
    with pytest.warns(DataWarning, match=UNLIKE):
        comparison = compare(fits, "C(arm)[T.c]")
    for document in (comparison, table(fits)):
        assert UNLIKE in " ".join(str(document).split())
    for document in (compare(fits, "d"), table(fits, keep=["d"])):  # d is spared
        assert "mean the same" not in " ".join(str(document).split())


def test_compare_does_not_set_different_levels_side_by_side_unasked(data):
    fits = apart(data[(data.site == "north") | (data.arm != "b")], "y ~ C(arm)", ("north", "west"))
    with pytest.warns(DataWarning, match="Name the one to compare with param="):
        compare(fits)


def imputations(count=3):
    data = people()
    for seed in range(count):
        noise = np.random.default_rng(seed).normal(0, 0.5, (2, 400)) * (data.s == 0).to_numpy()
        yield data.assign(x1=data.x1 + noise[0], y=data.y + noise[1])


def fitted(formula, frames, **options):
    return [dml.plr(formula, frame, **options).fit(**QUICK) for frame in frames]


def test_pool_tells_of_fits_that_are_no_imputations_of_one_model():
    first, second = imputations(2)
    holed = first.assign(x1=first.x1.mask(first.index < 5))
    usual = fitted("y ~ d | x1 + x2", [second])
    for other, message in [
        (fitted("np.log(y) ~ d | x1 + x2", [first]), "different outcomes"),
        (fitted("y ~ d | x1", [first]), "different formulas"),
        (fitted("y ~ d | x1 + x2", [first], weights="w"), "different sampling designs"),
        (fitted("y ~ d | x1 + x2", [first], cluster="home"), "different sampling designs"),
        (fitted("y ~ d | x1 + x2", [holed]), "different numbers of observations, 400, 395"),
        (fitted("y ~ d | x1 + x2", [holed], missing="keep"), "kept rows with missing values"),
    ]:
        with pytest.warns(DataWarning, match=message):
            assert message in pool(usual + other).cautions[0]
    indices = [dml.atkinson("y ~ x1", first, epsilon=e).fit(**QUICK) for e in (0.5, 1)]
    with pytest.warns(DataWarning, match="different values of epsilon"):
        pool(indices)


def test_pool_tells_of_another_base_level(data):
    frames = [data.assign(arm=data.arm.replace("a", base)) for base in ("a", "A")]
    with pytest.warns(DataWarning, match="'A' in 'results 2'"):
        pool(fitted("y ~ C(arm) | x1", frames))


def test_numbered_columns_may_be_imputations_but_unrelated_ones_are_not():
    wide = people().assign(**{f"pv{k}": frame.y for k, frame in enumerate(imputations())})
    assert not pool([fitted(f"pv{k} ~ d | x1", [wide])[0] for k in range(3)]).cautions
    with pytest.warns(DataWarning, match="different outcomes"):
        pool([fitted(f"x{k} ~ d | z", [wide])[0] for k in (1, 2, 3)])


def test_an_imputed_treatment_may_be_standardised():
    assert not pool(fitted("y ~ standardize(x1) | x2", imputations())).cautions


def test_pooled_influence_values_are_each_row_s_mean():
    frames = list(imputations())
    fits = fitted("y ~ d | x1", [frames[0], frames[1][::-1], frames[2]])
    assert_allclose(pool(fits).influence, sum(r.influence for r in fits).sort_index() / 3)
    stacked = [frame.set_axis(frame.index + 400 * k) for k, frame in enumerate(frames)]
    fits = fitted("y ~ d | x1", stacked)
    assert_allclose(pool(fits).influence, np.mean([r.influence for r in fits], axis=0))


def test_a_subset_on_an_imputed_variable_gives_the_mean_count_and_no_influence(tmp_path):
    fits = [dml.plr("y ~ d | x2", f, f.x1 > -0.5).fit(**QUICK) for f in imputations()]
    counts = [r.nobs for r in fits]
    pool(fits).save(tmp_path / "pooled.dml")
    pooled = dml_ustat.load(tmp_path / "pooled.dml")
    assert pooled.nobs == round(np.mean(counts)) != counts[0]
    assert f"{min(counts)} to {max(counts)}" in str(pooled)
    with pytest.raises(OptionError, match="differ in their observations"):
        pooled.influence  # noqa: B018
