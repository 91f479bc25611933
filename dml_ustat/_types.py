"""Names for the types that recur."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

from numpy.typing import ArrayLike, NDArray


class Estimator(Protocol):
    """What a learner of the user's must have."""

    def fit(self, x: Any, y: Any, /) -> object:
        """Learn from training rows."""

    def predict(self, x: Any, /) -> Any:
        """Predict other rows."""


Array = NDArray[Any]
# A learner's name, a scikit-learn estimator, a list of those, or a dict by nuisance name.
_Learners: TypeAlias = str | Estimator | Sequence[str | Estimator | tuple[str, str | Estimator]]
LearnerOption: TypeAlias = _Learners | Mapping[str, _Learners]
# A column's name, one value per row, or a function of the data that gives those.
ColumnOption: TypeAlias = str | ArrayLike | Callable[[Any], ArrayLike] | None
