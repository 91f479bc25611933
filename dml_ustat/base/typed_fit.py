"""What lets a type checker, and an editor, see which results a model's `fit` returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Protocol, TypeVar

from .plan import Plan, Request
from .record import Record

Returned = TypeVar("Returned", covariant=True)


class Fitting(Protocol[Returned]):
    """What `fit` needs of its model. It lets a type checker see which results come back."""

    @property
    def results_class(self) -> Callable[[Record, Any, Plan], Returned]:
        """The class of the results."""

    def _request(self, options: Mapping[str, Any]) -> Request: ...

    def _run(self, request: Request) -> tuple[Record, Any, Plan]: ...

    def _constructors(self) -> list[Any]: ...


# Behind this alias jedi looks at the model itself, and so finds its results too.
OwnModel = Annotated[Fitting[Returned], "self"]
