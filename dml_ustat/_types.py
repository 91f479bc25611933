"""Names for the types that recur."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
