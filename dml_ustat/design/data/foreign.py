"""Take the frames and columns of polars, Arrow and their like, through narwhals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ...errors import DataError
from .sas import true_zeros

_AT_HOME = ("builtins", "numpy", "pandas", "scipy")


def _converted(frame: Any) -> pd.DataFrame:
    import narwhals as nw

    if frame.implementation.is_polars():  # its categories stand in the order that they were met
        frame = frame.with_columns(nw.selectors.categorical().cast(nw.String))
    try:
        found = frame.to_pandas()
    except ModuleNotFoundError:  # polars needs pyarrow for that
        found = pd.DataFrame(frame.to_dict(as_series=False))
    for name, dtype in frame.schema.items():  # with a gap, long ids would be rounded to floats
        if dtype.is_integer() and found[name].dtype.kind == "f":
            found[name] = pd.array(frame[name].to_list())
    return found


def to_pandas(values: Any) -> Any:
    """Return another library's frame or column as one of pandas, and anything else as it is."""
    if type(values).__module__.partition(".")[0] in _AT_HOME or isinstance(
        values, pd.DataFrame | pd.Series
    ):
        return values
    import narwhals as nw

    found = nw.from_native(values, pass_through=True, allow_series=True)
    if isinstance(found, nw.Series):
        return _converted(found.to_frame()).iloc[:, 0].rename(found.name or None)
    found = found.collect() if isinstance(found, nw.LazyFrame) else found
    return _converted(found) if isinstance(found, nw.DataFrame) else values


def as_frame(data: Any) -> pd.DataFrame:
    """Return the user's data as a pandas DataFrame."""
    if isinstance(data := to_pandas(data), pd.DataFrame):
        return true_zeros(data)
    if isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
        return true_zeros(pd.DataFrame(data))
    raise DataError(
        f"data must be a DataFrame of pandas, polars or Arrow; got {type(data).__name__}. Convert "
        "it, for instance with pd.DataFrame(...)."
    )
