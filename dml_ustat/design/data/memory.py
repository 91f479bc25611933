"""Make sparse input dense, within the memory that a design may take."""

from __future__ import annotations

import math
import os
from typing import Any

import pandas as pd
from scipy import sparse

from ...errors import DataError
from .foreign import to_pandas
from .sas import true_zeros


def memory_limit() -> float:
    """Return the size in bytes above which a design is refused: a quarter of the memory."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 4
    except (AttributeError, ValueError, OSError):
        return 4e9


def dense(what: str, values: Any) -> Any:
    """Return a sparse matrix or column as a dense one, and another library's as one of pandas."""
    values = to_pandas(values)
    if isinstance(values, pd.Series) and isinstance(values.dtype, pd.SparseDtype):
        values = values.sparse.to_dense()
    if not sparse.issparse(values):
        return true_zeros(values)
    size = 8.0 * math.prod(values.shape)
    if size > memory_limit():
        raise DataError(
            f"{what} is a sparse matrix of shape {values.shape}, and the learners need it dense, "
            f"which would take {size / 1e9:.2g} GB of memory. Keep fewer columns."
        )
    array = true_zeros(values.toarray())
    return array[:, 0] if array.shape[1:] == (1,) else array
