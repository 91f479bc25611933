"""The window of levels over which a density is measured by the spacing of quantiles."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

# In log-odds. At this half-width the slope is 11% off for a Cauchy or a uniform tail, and exact
# for an exponential one.
_WIDEST = 0.8


@dataclass(frozen=True)
class Window:
    """Two shifts of an equation, and the `rise` to credit to the root's move between them."""

    down: float
    up: float
    rise: float | None = None  # by default, what the equation is seen to change by


def level_window(level: float, reached: float, span: float, reach: float) -> Window:
    """Return shifts of about `reach` for an equation that runs through `span` in steps.

    Its root should lie at the share `level` of the weight, and does at `reached`. The window is
    even in log-odds, in which the quantiles of most tails are nearly straight. An even window in
    the level itself would run into the extreme rows and overstate the spacing.
    """
    bend = level * (1 - level)
    half_width = min(reach / abs(span) / bend, _WIDEST)
    centre = np.clip(reached, level / 4, 1 - (1 - level) / 4)
    ends = expit(logit(centre) + np.array([-half_width, half_width]))
    down, up = span * (ends - centre)
    return Window(down, up, rise=2 * half_width * bend * span)
