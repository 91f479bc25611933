import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dml_ustat.formula.api as dml
from dml_ustat import compare

from ..helpers import QUICK


def test_every_paired_difference_is_that_of_its_two_results(data):
    formulas = ["y ~ d | x1", "y ~ d | x2", "y ~ z | x1", "y ~ d | x1 + x2"]
    options = QUICK | {"n_rep": 3}
    fits = {k: dml.plr(f, data, cluster="home").fit(**options) for k, f in enumerate(formulas)}
    for label, row in compare(fits, paired=True).differences.iterrows():
        one, other = (fits[int(k)].split_estimates for k in label.split(" - "))
        gaps = np.array([a.params[0] - b.params[0] for a, b in zip(one, other, strict=True)])
        errors = [(a.influence - b.influence)[:, 0] / 400 for a, b in zip(one, other, strict=True)]
        totals = np.array([np.bincount(data.home, e - e.mean()) for e in errors])
        count = data.home.nunique()
        variances = (totals**2).sum(axis=1) * count / (count - 1) + (gaps - np.median(gaps)) ** 2
        assert_allclose([row.estimate, row.std_error**2], [np.median(gaps), np.median(variances)])


@pytest.mark.parametrize("paired", [False, True])
def test_memory_grows_only_with_the_table_of_differences(data, paired):
    fit = dml.plr("y ~ d | x1", data).fit(**QUICK)
    compare({"a": fit, "b": fit}, paired=paired)  # imports what it needs
    tracemalloc.start()
    try:
        pairs = len(compare(dict.fromkeys(range(70), fit), paired=paired).differences)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert pairs == 70 * 69 / 2 and peak < 3_000 * pairs
