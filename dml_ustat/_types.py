"""Names for the types that recur."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol, TypeAlias

from numpy.typing import ArrayLike, NDArray


class Estimator(Protocol):
    """What a learner of the user's must have."""

    def fit(self, x: Any, y: Any, /) -> object:
        """Learn from training rows."""

    def predict(self, x: Any, /) -> Any:
        """Predict other rows."""


Array = NDArray[Any]
# A learner's name, a scikit-learn estimator, or a dict of those by nuisance name.
LearnerOption: TypeAlias = str | Estimator | Mapping[str, str | Estimator]
# A column's name, one value per row, or a function of the data that gives those.
ColumnOption: TypeAlias = str | ArrayLike | Callable[[Any], ArrayLike] | None
