import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dml_ustat.formula.api as dml
from dml_ustat import load
from dml_ustat.errors import OptionError

from ..helpers import QUICK


@pytest.fixture
def people():
    rng, n = np.random.default_rng(0), 2000
    data = pd.DataFrame({"job": rng.choice(["clerk", "farmer", "judge", "miner"], n)})
    data = data.assign(school=rng.integers(6, 18, n), region=rng.integers(1, 5, n))
    skilled = data.job.isin(["clerk", "judge"])
    mean = (
        10 + 8 * skilled + 5 * (skilled & (data.school > 12)) + 3 * (~skilled & (data.region == 3))
    )
    return data.assign(y=mean + rng.normal(size=n), w=rng.uniform(0.5, 2, n))


def test_the_rules_shares_and_means_are_those_of_the_true_groups(people):
    results = dml.gini("y ~ job + school + C(region)", people, weights="w").fit(**QUICK)
    found, skilled = results.types(), people.job.isin(["clerk", "judge"])
    groups = {
        "job in {farmer, miner} and region in {1, 2, 4}": ~skilled & (people.region != 3),
        "job in {farmer, miner} and region = 3": ~skilled & (people.region == 3),
        "job in {clerk, judge} and school <= 12": skilled & (people.school <= 12),
        "job in {clerk, judge} and school > 12": skilled & (people.school > 12),
    }
    assert list(found.rule) == list(groups)
    assert_allclose(found.share, [np.average(rows, weights=people.w) for rows in groups.values()])
    means = [np.average(people.y, weights=people.w * rows) for rows in groups.values()]
    assert_allclose(found["mean"], means)
    assert len(results.types(max_depth=1)) == 2
    figure = results.plot("types")
    assert "school > 12" in [text.get_text() for text in figure.axes[0].texts]
    plt.close(figure)


def test_missing_values_and_no_signal_are_spelt_out(people, tmp_path):
    people["school"] = people.school.where(people.index % 10 > 0)
    results = dml.atkinson("y ~ job + school", people, missing="keep").fit(**QUICK)
    rules = results.types(max_depth=2).rule
    assert [rule for rule in rules if "missing" in rule] == [
        "job in {clerk, judge} and (school <= 12 or missing)"
    ]
    noise = people.assign(y=np.random.default_rng(1).gamma(3, size=len(people)))
    assert list(dml.gini("y ~ job", noise).fit(**QUICK).types().rule) == ["everyone"]
    results.save(tmp_path / "r.dml")
    with pytest.raises(OptionError, match="types.. needs the data"):
        load(tmp_path / "r.dml").types()
