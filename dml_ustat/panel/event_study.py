"""The event study: effects by time since adoption."""

from __future__ import annotations

from typing import TypedDict

import numpy as np

from .._types import Array
from ..base.results import Results
from ..errors import OptionError, whole
from .aggregates import CohortPeriods, EventTimes
from .event_plot import event_plot


def _read_window(window: tuple[float, float]) -> tuple[float, float]:
    try:
        first, last = (float(end) for end in window)
    except (TypeError, ValueError):
        first = last = np.nan
    if not first <= last:
        raise OptionError(
            f"window must be the first and last time since adoption, as (-5, 5); got {window!r}."
        )
    return first, last


def chosen_cells(
    cells: CohortPeriods, window: tuple[float, float] | None, balance: int | None
) -> Array:
    """Mark the cells that an event study averages."""
    since, chosen = cells.since, np.ones(len(cells.since), bool)
    if balance is not None:
        long_enough = cells.cohort[since >= whole("balance", balance, 0)]
        chosen = np.isin(cells.cohort, long_enough) & (since <= balance)
        if not chosen.any():
            raise OptionError(
                f"balance={balance} keeps no cohort: the longest that any is seen after adoption "
                f"is {since.max():g}. Lower it."
            )
    if window is None:
        return chosen
    first, last = _read_window(window)
    if not (inside := chosen & (since >= first) & (since <= last)).any():
        raise OptionError(
            f"window=({first:g}, {last:g}) has no estimate in it: the times since adoption run "
            f"from {since[chosen].min():g} to {since[chosen].max():g}, less any base period. "
            "Widen it."
        )
    return inside


class CohortResults(Results):
    """Effects on cohorts. One that rests on few clusters has Welch's degrees of freedom."""

    welch_df = True


class HonestDiDInputs(TypedDict):
    """An event study under the argument names of ``moderndid.didhonest``."""

    betahat: Array
    sigma: Array
    num_pre_periods: int
    num_post_periods: int


class EventStudyResults(CohortResults):
    """What ``aggregate("dynamic")`` returns."""

    plot_kinds = {"event": event_plot}

    def honest_did_inputs(self) -> HonestDiDInputs:
        """Return what the bounds of Rambachan and Roth (2023) are computed from.

        Returns
        -------
        dict
            The effects ``betahat`` in order of time, their covariance ``sigma``, and how many
            are before and after the base period, ``num_pre_periods`` and ``num_post_periods``.
            Periods of anticipation are among those after it.
        """
        if not (self.has_detail(EventTimes) and self.detail(EventTimes).universal):
            raise OptionError(
                "The bounds need every period's gap from one base period, but with a varying base "
                "a lead is a one-period change. Pass base='universal' to did."
            )
        effects = self.params.drop("overall", errors="ignore")
        references = self.detail(EventTimes).references
        times = effects.index.astype(float)
        steps = np.diff(np.sort([*times, *references]))
        before = int((times < references[0]).sum())
        if len(references) > 1 or not np.allclose(steps, steps[0]) or before in (0, len(times)):
            raise OptionError(
                "The bounds need evenly spaced periods on both sides of one base period; the event "
                f"study has {', '.join(effects.index)}, and its base at "
                f"{', '.join(f'{time:g}' for time in references)}. Choose another window, or fit "
                "cohorts whose periods line up."
            )
        return {
            "betahat": effects.to_numpy(copy=True),
            "sigma": self.cov_params().loc[effects.index, effects.index].to_numpy(copy=True),
            "num_pre_periods": before,
            "num_post_periods": len(times) - before,
        }
