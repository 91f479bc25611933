"""Take input in other forms: that of polars, Arrow and similar libraries, and sparse matrices."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd
from scipy import sparse

from ..._types import Array
from ...errors import DataError
from .sas import Values, true_zeros

if TYPE_CHECKING:
    import narwhals as nw
    from narwhals.typing import IntoDataFrame

_AT_HOME = ("builtins", "numpy", "pandas", "scipy")


def _converted(frame: nw.DataFrame[IntoDataFrame]) -> pd.DataFrame:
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


def to_pandas(values: Values) -> Values | pd.Series | pd.DataFrame:
    """Return another library's frame or column as one of pandas, and anything else as it is."""
    if type(values).__module__.partition(".")[0] in _AT_HOME or isinstance(
        values, pd.DataFrame | pd.Series
    ):
        return values
    import narwhals as nw

    found: object = nw.from_native(values, pass_through=True, allow_series=True)
    if isinstance(found, nw.Series):
        return _converted(found.to_frame()).iloc[:, 0].rename(found.name or None)
    found = found.collect() if isinstance(found, nw.LazyFrame) else found
    return _converted(found) if isinstance(found, nw.DataFrame) else values


def as_frame(data: object) -> pd.DataFrame:
    """Return the user's data as a pandas DataFrame."""
    if isinstance(data := to_pandas(data), pd.DataFrame):
        return true_zeros(data)
    if isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
        return true_zeros(pd.DataFrame(data))
    raise DataError(
        f"data must be a DataFrame of pandas, polars or Arrow; got {type(data).__name__}. Convert "
        "it, for instance with pd.DataFrame(...)."
    )


def memory_limit() -> float:
    """Return the size in bytes above which a design is refused: a quarter of the memory."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 4
    except (AttributeError, ValueError, OSError):
        return 4e9


def dense(what: str, values: Values) -> Values | Array | pd.Series | pd.DataFrame:
    """Return a sparse matrix or column as a dense one, and another library's as one of pandas."""
    values = to_pandas(values)
    if isinstance(values, pd.Series) and isinstance(values.dtype, pd.SparseDtype):
        values = values.sparse.to_dense()
    return _from_sparse(what, values) if sparse.issparse(values) else true_zeros(values)


def _from_sparse(what: str, values: sparse.sparray | sparse.spmatrix) -> Array:
    size = 8.0 * math.prod(values.shape)
    if size > memory_limit():
        raise DataError(
            f"{what} is a sparse matrix of shape {values.shape}, and the learners need it dense, "
            f"which would take {size / 1e9:.2g} GB of memory. Keep fewer columns."
        )
    array = true_zeros(values.toarray())
    return array[:, 0] if array.shape[1:] == (1,) else array
