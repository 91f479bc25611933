"""Run every check on a model."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager

import numpy as np

from ..base.model import Model
from ..errors import DmlWarning, OptionError, choice
from . import influence_checks, regressions, repeats, row_checks
from .calls import last_call
from .subject import Fault, make_subject

# A check that names a cause comes before one that sees only its effect.
_OF_THE_HOOK = {
    "weights": row_checks.check_weights,
    "row order": row_checks.check_order,
    "other rows": row_checks.check_other_rows,
    "data from self": row_checks.check_self,
}
_OF_THE_FIT = {
    "nuisance order": regressions.check_nuisance_order,
    "leakage": regressions.check_leakage,
    "pair sums": repeats.check_pair_sums,
    "standard errors": influence_checks.check_standard_errors,
    "influence": influence_checks.check_influence,
    "orthogonality": influence_checks.check_orthogonal,
}
_NAMES = ["repeatability", *_OF_THE_HOOK, *_OF_THE_FIT]


def check_model(model: Model, *, skip: str | Collection[str] = ()) -> None:
    """Look for the usual mistakes in a model, such as a subclass of your own.

    Copies of the model are fitted with a quick learner, on at most 3,000 of its rows. The model
    is left unchanged. Passing does not show that the moment identifies what you mean it to.

    Parameters
    ----------
    model : Model
        Built from a formula or arrays. A few hundred rows or more give the checks their power.
    skip : str or collection of str
        Checks to leave out, of "repeatability", "weights", "row order", "other rows", "data from
        self", "nuisance order", "leakage", "pair sums", "standard errors", "influence" and
        "orthogonality".

    Raises
    ------
    AssertionError
        With the name of the first check that fails, and the likely cause.

    Examples
    --------
    ``check_model(MyModel.from_formula("y ~ d | x1 + x2", data))``
    """
    if not isinstance(model, Model):
        given = f"the class {model.__name__}" if isinstance(model, type) else type(model).__name__
        raise OptionError(
            f"check_model takes a built model, such as PLR.from_formula(...); got {given}."
        )
    skipped = {choice("skip", name, _NAMES) for name in ([skip] if isinstance(skip, str) else skip)}
    with _checking(model, "fit"):
        subject = make_subject(model)
        call = last_call(subject)
    if "repeatability" not in skipped:
        with _checking(model, "repeatability"):
            repeats.check_repeatable(subject)
    for name, check_hook in _OF_THE_HOOK.items():
        if call is not None and name not in skipped:
            with _checking(model, name):
                check_hook(call)
    for name, check_fit in _OF_THE_FIT.items():
        if name not in skipped:
            with _checking(model, name):
                check_fit(subject)


@contextmanager
def _checking(model: Model, name: str) -> Iterator[None]:
    """Report any failure under the check's name. Warnings would be about the quick learner."""
    heading = f"{type(model).__name__} fails the check {name!r}"
    try:
        with (
            warnings.catch_warnings(action="ignore", category=DmlWarning),
            np.errstate(all="ignore"),
        ):
            yield
    except Fault as fault:
        raise AssertionError(f"{heading}: {fault}") from None
    except Exception as error:  # from the model's own code, on a changed copy
        raise AssertionError(f"{heading}: it raised {type(error).__name__}: {error}") from error
