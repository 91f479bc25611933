"""Many instruments, and instruments that disagree."""

import warnings

import numpy as np
import pytest

from dml_ustat import PLIV, table
from dml_ustat.errors import IdentificationWarning

from ..helpers import QUICK

pytestmark = pytest.mark.filterwarnings("ignore::dml_ustat.errors.LearnerWarning")


def fit(n, count, f, seed=0, direct=0.0):
    """The effect is 1, and the first stage's F is about `f` + 1."""
    rng = np.random.default_rng(seed)
    z, (x, u, v) = rng.normal(size=(n, count)), rng.normal(size=(3, n))
    d = np.sqrt(f / n) * z.sum(axis=1) + x + 0.9 * u + 0.44 * v
    return PLIV(d + x + u + direct * z[:, 0], d, z, x).fit(n_folds=2, **QUICK)


@pytest.mark.parametrize(("n", "count", "f"), [(200, 90, 3), (3000, 60, 14)])
def test_many_instruments_are_told_although_f_is_above_ten(n, count, f):
    with pytest.warns(IdentificationWarning, match=f"{count} instruments are many.*optimal_instr"):
        results = fit(n, count, f)
    assert not any("is weak" in caution for caution in results.cautions)


@pytest.mark.parametrize(("n", "count", "f"), [(500, 3, 20), (1000, 8, 20), (2000, 30, 100)])
def test_few_or_strong_instruments_are_not(n, count, f):
    assert not fit(n, count, f).cautions


def test_the_set_covers_with_few_rows_per_instrument():
    with warnings.catch_warnings(action="ignore"):
        sets = [fit(60, 20, 3, seed).conf_set() for seed in range(20)]
    assert sum(any(low < 1 < high for low, high in found) for found in sets) >= 18


def test_an_empty_set_is_explained_also_in_a_table():
    results = fit(1000, 2, 300, direct=1.0)
    with pytest.warns(IdentificationWarning, match="set is empty.*instruments disagree"):
        assert results.conf_set() == []
        text = table([results], show="conf_set").as_text()
    assert "An empty set means" in " ".join(text.split())
    assert "empty" not in table([fit(1000, 2, 300)], show="conf_set").as_text()
