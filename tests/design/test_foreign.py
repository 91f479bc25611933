"""Frames and columns of polars and Arrow give the digits of pandas."""

import numpy as np
import pyarrow as pa
import pytest

import dml_ustat.formula.api as dml
from dml_ustat import PLR

from ..helpers import QUICK, assert_same

pl = pytest.importorskip("polars")
FORMULA = "y ~ d | x1 + g + x3"


@pytest.fixture
def frame(data):
    ids = (2**60 + data.home).astype("Int64").mask(data.index == 3)
    return data.assign(
        g=np.array(list("cab"))[data.index % 3], home=ids, x3=data.x3.mask(data.index < 2)
    )


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda f: pl.from_pandas(f).lazy().with_columns(pl.col("g").cast(pl.Categorical)),
        lambda f: pa.Table.from_pandas(f).replace_schema_metadata(),
    ],
)
def test_frames(frame, convert):
    one, other = (dml.plr(FORMULA, f, cluster="home").fit(**QUICK) for f in (frame, convert(frame)))
    assert_same(one, other)
    lines = (r.conditional_effects("x1") for r in (one, other))
    assert all(len(line.predict(convert(frame[:5]))) == 5 for line in lines)


def test_columns_as_options_and_as_arrays(frame):
    polars = pl.from_pandas(frame)
    one, other = (
        dml.plr(FORMULA, f, f["x2"] > -1, weights=f["w"]).fit(**QUICK).group_effects(f["z"])
        for f in (frame, polars)
    )
    assert_same(one, other)
    one, other = (PLR(f["y"], f["d"], f[["x1", "g"]]).fit(**QUICK) for f in (frame, polars))
    assert_same(one, other)
    assert list(other.params.index) == ["d"]
