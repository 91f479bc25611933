"""The package's errors and warnings."""

from __future__ import annotations

import difflib
import numbers
import sys
import warnings
from collections.abc import Iterable
from types import FrameType
from typing import Any

__all__ = [
    "DataError",
    "DataWarning",
    "DmlError",
    "DmlWarning",
    "EstimationError",
    "FormulaError",
    "IdentificationWarning",
    "LearnerWarning",
    "OptionError",
    "OverlapWarning",
]


class DmlError(ValueError):
    """Base of every error that the package raises on purpose."""


class FormulaError(DmlError):
    """A formula cannot be read, or does not suit the model.

    Parameters
    ----------
    message : str
        What is wrong and how to fix it.
    formula : str, optional
        The formula, which is printed with a pointer under it.
    position : int, optional
        Where in the formula the pointer goes.
    """

    def __init__(self, message: str, formula: str | None = None, position: int = 0) -> None:
        self.message, self.formula, self.position = message, formula, position
        if formula is not None:
            flat = "".join(c if c.isprintable() else " " for c in formula)
            start = max(0, position - 70)
            message += f"\n    {flat[start : position + 70]}\n    {' ' * (position - start)}^"
        super().__init__(message)


class DataError(DmlError):
    """The data, or a saved file, cannot be used as given."""


class OptionError(DmlError, TypeError):
    """An option is unknown or has a value that cannot be used."""


class EstimationError(DmlError, RuntimeError):
    """A learner or a moment function failed, or the moment has no unique solution."""


class DmlWarning(UserWarning):
    """Base of every warning of the package."""


class DataWarning(DmlWarning):
    """The data can be used, but something in it may not be what you meant."""


class LearnerWarning(DmlWarning):
    """A learner warned, ignored the weights or predicted something implausible."""


class OverlapWarning(DmlWarning):
    """Propensity scores were clipped, or a counterfactual lies outside the data."""


class IdentificationWarning(DmlWarning):
    """The parameter is weakly identified, so the usual interval may not cover."""


def caller() -> tuple[FrameType, int]:
    """Return the nearest frame outside the package, and how far above the caller it is."""
    frame, depth = sys._getframe(1), 1
    while frame.f_back and str(frame.f_globals.get("__name__")).split(".")[0] == "dml_ustat":
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str, category: type[DmlWarning]) -> None:
    """Warn at the user's line, and say how to silence the warning."""
    silence = f"warnings.simplefilter('ignore', dml_ustat.errors.{category.__name__})"
    warnings.warn(f"{message} To silence: {silence}.", category, stacklevel=caller()[1])


def suggest(name: object, valid: Iterable[object]) -> str:
    """Point to the valid name nearest to a misspelt one, or list the valid ones."""
    names = {str(v).lower(): str(v) for v in valid}
    near = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.55)
    if near:
        return f"Did you mean {names[near[0]]!r}?"
    return f"Choose from {show(names.values(), 15)}." if names else "There is none to choose."


def show(values: Iterable[object], most: int = 6) -> str:
    """List a few values for a message."""
    items = [v.item() if hasattr(v, "item") else v for v in values]
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(repr, items[:most])) + more


def choice(option: str, value: object, valid: Iterable[str]) -> str:
    """Return an option's value if it is one of the valid names."""
    valid = list(valid)
    if not isinstance(value, str) or value not in valid:
        hint = suggest(value, valid)
        rest = "" if hint.startswith("Choose") else f" The choices are {show(valid, 15)}."
        raise OptionError(f"{option}={value!r} is not known. {hint}{rest}")
    return value


def whole(option: str, value: object, least: int) -> int:
    """Return an option's value if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise OptionError(f"{option} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def between(option: str, value: Any, low: float, high: float, *, closed: bool = False) -> float:
    """Return an option's value if it lies in (low, high), or in [low, high) when `closed`."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not (low < value < high or (closed and value == low)):
        interval = f"{'[' if closed else '('}{low:g}, {high:g})"
        raise OptionError(f"{option} must be a number in {interval}; got {value!r}.")
    return float(value)
