"""A binned local-linear smoother, with derivatives."""

from __future__ import annotations

import numpy as np

from .._types import Array
from ..inference.sampling import Sampling
from ..inference.weighted import group_totals, weighted_sd
from ..learners.interpolation import interpolate

_GRID = 201
_SLOPE_WIDENING = 1.5  # a slope is noisier than a level


def rule_of_thumb(x: Array, survey: Sampling, rows: Array, factor: float, rate: float) -> float:
    """Return ``factor * sd(x) * n ** -rate`` on some rows, with n their effective number."""
    sd = float(weighted_sd(x[rows], survey.weights[rows]))
    return factor * max(sd, 1e-6) * survey.effective_size(rows) ** -rate


class Smoother:
    """Regresses each column of y on x with a Gaussian kernel, in time linear in the rows.

    The fit is flat beyond the range of x, and falls back on a wider window where x is sparse.
    """

    def __init__(self, x: Array, y: Array, weights: Array, bandwidth: float) -> None:
        self.grid = np.linspace(x.min(), max(x.max(), x.min() + 1e-9), _GRID)
        place = np.interp(x, self.grid, np.arange(_GRID))
        low = np.minimum(place.astype(int), _GRID - 2)
        values = np.column_stack([np.ones(len(x)), y]) * (weights / weights.sum())[:, None]
        upper = values * (place - low)[:, None]
        self.sums = np.zeros((_GRID, values.shape[1]))
        for shift, part in ((0, values - upper), (1, upper)):
            totals = group_totals(part, low + shift)
            self.sums[: len(totals)] += totals
        bandwidth = max(bandwidth, self.grid[1] - self.grid[0])
        self.levels, self.slopes = (
            self._fit(bandwidth)[0],
            self._fit(_SLOPE_WIDENING * bandwidth)[1],
        )

    def _fit(self, bandwidth: float) -> tuple[Array, Array]:
        gaps = self.grid - self.grid[:, None]
        mass = self.sums[:, 0]
        # Each window reaches at least the nearest 2% of the weight.
        order = np.argsort(np.abs(gaps), axis=1, kind="stable")
        reach = (mass[order].cumsum(axis=1) < 0.02).sum(axis=1)
        rows = np.arange(_GRID)
        widths = np.maximum(bandwidth, np.abs(gaps[rows, order[rows, reach]]))
        kernel = np.exp(-0.5 * (gaps / widths[:, None]) ** 2)
        kernel /= (kernel @ mass)[:, None]
        centre = (kernel * gaps) @ mass
        tilt = kernel * (gaps - centre[:, None])
        slopes = tilt @ self.sums[:, 1:] / ((tilt * gaps) @ mass + 1e-6 * widths**2)[:, None]
        return kernel @ self.sums[:, 1:] - slopes * centre[:, None], slopes

    def __call__(self, x: Array) -> Array:
        """Return the fitted means."""
        return interpolate(x, self.grid, self.levels)

    def slope(self, x: Array) -> Array:
        """Return their derivatives."""
        return interpolate(x, self.grid, self.slopes)
