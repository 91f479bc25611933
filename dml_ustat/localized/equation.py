"""Solve one arm's weighted equation, and measure its slope."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._types import Array
from ..errors import EstimationError
from .roots import bracketed_root
from .spacing import Window, level_window

_REACH = 1.2  # standard errors times n^(1/6): near Hall and Sheather's width at the median
_WIDENINGS = 50  # doublings of a window, enough to step off any mass point


@dataclass(frozen=True)
class Equation:
    """``sum(weights * outcome_moment(params, outcome, q)) + offset = 0`` for one arm and level."""

    outcome: Array
    weights: Array
    offset: Array
    q: float


@dataclass(frozen=True)
class Solver:
    """Solves the columns of an outcome moment in turn, each for one of the parameters `names`.

    `first_root` is the model's shortcut, if it has one. A search starts at `centre`, in steps of
    about `step`. `example` is the moment of the sample's `outcome` at its mean.
    """

    moment: Callable[[Array, Array, float], Array]
    first_root: Callable[[Equation], float | None] | None
    names: Sequence[str]
    outcome: Array
    centre: float
    step: float
    example: Array
    jumps: Sequence[bool]  # by column: it takes two values only

    def solve(self, equation: Equation) -> Array:
        """Return the root."""
        params = np.full(len(self.names), self.centre)
        for k, name in enumerate(self.names):
            if (root := self._root(equation, params, k)) is None:
                raise EstimationError(
                    f"The equation for {name!r} at q={equation.q:g} has no root, so the search did "
                    "not converge. Its mean must be monotone and change sign; with an instrument, "
                    "check that there are compliers."
                )
            params[k] = root
        return params

    def slope(self, equation: Equation, params: Array, se: Array, size: float) -> Array:
        """Return the Jacobian, from how far a root moves when its equation is shifted.

        For a quantile this is the spacing estimate of the density, so it adapts to the local
        scale and ignores the tails. The shift has the rate of Hall and Sheather (1988), given the
        equation's standard errors `se` and the effective `size` of the sample.
        """
        least = 1e-12 * np.abs(self.example).mean(axis=0)  # for an equation without noise
        reaches = np.maximum(_REACH * size ** (1 / 6) * se, least)
        columns = [self._column(equation, params, k, reach) for k, reach in enumerate(reaches)]
        return np.tril(np.column_stack(columns))

    def _value(self, equation: Equation, params: Array) -> Array:
        moments = self.moment(params, equation.outcome, equation.q)
        return equation.weights @ moments + equation.offset

    def _root(self, equation: Equation, params: Array, k: int) -> float | None:
        """Solve column k for parameter k, given the earlier ones."""
        if k == 0 and self.first_root is not None:
            return self.first_root(equation)

        def value(x: float) -> float:
            return self._value(equation, np.where(np.arange(len(params)) == k, x, params))[k]

        return bracketed_root(value, params[k], self.step)

    def _window(self, equation: Equation, k: int, reach: float) -> Window:
        """Return the shifts of column k, about `reach` either way, that measure its slope."""
        if not self.jumps[k]:
            return Window(-reach, reach)
        at_mean = np.full(len(self.names), self.outcome.mean())
        values = self.moment(at_mean, self.outcome, equation.q)[:, k]
        low, high = values.min(), values.max()
        if not low < 0 < high:
            return Window(-reach, reach)
        level, span = -low / (high - low), equation.weights.sum() * (high - low)
        return level_window(level, level - equation.offset[k] / span, span, reach)

    def _column(self, equation: Equation, params: Array, k: int, reach: float) -> Array:
        """Return the derivative of the equation in parameter k."""
        window, unit = self._window(equation, k, reach), np.eye(len(params))[k]
        for widening in 2.0 ** np.arange(_WIDENINGS):
            ends = [
                self._root(replace(equation, offset=equation.offset - shift * unit), params, k)
                for shift in (widening * window.down, widening * window.up)
            ]
            a, b = (np.where(unit, params[k] if end is None else end, params) for end in ends)
            change = self._value(equation, b) - self._value(equation, a)
            if change[k] and abs(b[k] - a[k]) > 1e-11 * self.step:
                if window.rise is not None and widening == 1:
                    change = change * window.rise / change[k]
                return change / (b[k] - a[k])
        raise EstimationError(
            f"The Jacobian for {self.names[k]!r} at q={equation.q:g} is singular: the equation is "
            "flat around its root. Choose a level nearer 0.5."
        )
