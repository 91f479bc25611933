"""Dates in every type."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import dml_ustat.formula.api as dml
from dml_ustat.errors import DataWarning

DAYS = pd.Series(pd.to_datetime(18_000 + np.arange(400) % 90, unit="D")).mask(np.arange(400) == 0)
KINDS = {
    "datetime64": DAYS,
    "zoned": DAYS.dt.tz_localize("UTC"),
    "date": DAYS.dt.date,
    "datetime": pd.Series(list(DAYS.dt.to_pydatetime()), dtype=object),
    "Timestamp": DAYS.astype(object),
    "Period": DAYS.dt.to_period("D"),
    "Arrow": DAYS.astype("date32[pyarrow]"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_dates_are_days_whatever_their_type(data, kind):
    data["day"] = KINDS[kind]
    with pytest.warns(DataWarning, match=r"'day' holds dates.*C\(day\)"):
        sample = dml.gini("y ~ day", data).sample
    assert_array_equal(sample.controls[:, 0], 18_000 + np.arange(1, 400) % 90)
    assert dml.gini("y ~ I(day == '2019-04-16')", data).sample.controls.sum() == 5
    assert dml.gini("y ~ C(day)", data).sample.controls.shape == (399, 89)
    assert_array_equal(dml.gini("y ~ day.dt.month", data).sample.controls[:, 0], DAYS.dt.month[1:])


def test_date_objects_compare_with_dates(data):
    data["day"], reform = KINDS["date"], datetime.date(2019, 6, 1)
    treatment = dml.ate("y ~ I(day >= reform) | x1", data).sample.treatment
    assert_array_equal(treatment[:, 0], data.day[1:] >= reform)


def test_durations_and_dates_as_text(data):
    with pytest.warns(DataWarning, match="'spell' holds durations"):
        sample = dml.gini("y ~ spell", data.assign(spell=(DAYS - DAYS[1]).astype(object))).sample
    assert sample.controls[:3, 0].tolist() == [0, 1, 2]
    with pytest.warns(DataWarning, match="'day' holds dates as text.*90 categories"):
        dml.gini("y ~ day", data.assign(day=DAYS.dt.strftime("%Y-%m-%d")))
    dml.gini("y ~ wave", data.assign(wave=DAYS.dt.strftime("%Y-%m")))
