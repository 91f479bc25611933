"""Panels with nonlinear confounding, and effects that are known."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

CONTROLS = "x1 + x2 + x3"


def _curved(x):
    return np.sin(1.5 * x[..., 0]) + 0.5 * x[..., 1] ** 2 + 0.5 * x[..., 0] * x[..., 2]


def _long(x, **columns):
    """Return a row for each unit and period of some (units x periods) arrays."""
    firm, year = np.indices(x.shape[:2])
    every = {"firm": firm, "year": year + 2001, **columns}
    every |= {f"x{k + 1}": x[..., k] for k in range(x.shape[-1])}
    return pd.DataFrame({k: np.broadcast_to(v, firm.shape).ravel() for k, v in every.items()})


def fixed_effects(units, rng, periods=3, *, hidden=False):
    """The slope of d is 1, and z instruments t, whose slope in w is 1 too.

    The unit effects follow the means of x or, if `hidden`, its first period and a hidden trait.
    """
    x = 0.7 * rng.normal(size=(units, 1, 3)) + 0.7 * rng.normal(size=(units, periods, 3))
    trait = rng.normal(size=(units, 1))
    effect = 2 * np.abs(x[:, :1, 0]) + trait if hidden else x[..., 1].mean(axis=1, keepdims=True)
    trend, (u, v, e) = np.linspace(0, 1, periods), rng.normal(size=(3, units, periods))
    d = 0.7 * _curved(x) + effect + trend + v
    rest = _curved(x) + 2 * effect + rng.normal(size=(units, 1)) - trend + u
    t = d + 0.5 * u + e
    return _long(x, y=d + rest, d=d, w=t + rest, t=t)


def two_way(side, rng):
    """A grid whose rows and columns share shocks to x, d and y. The slope of d is 1."""

    def shocks(*shape):
        parts = (rng.normal(size=(*size, *shape)) for size in ((side, 1), (1, side), (side, side)))
        return sum(share * part for share, part in zip((0.5, 0.5, 0.7), parts, strict=True))

    x = shocks(3)
    d = 0.7 * _curved(x) + shocks()
    return _long(x, y=d + _curved(x) + shocks(), d=d)


def cohorts(sizes, rng, periods=12):
    """No effect and no pre-trend. `sizes` has the units by start, with 0 for the never treated.

    Errors are serially correlated, and their variance differs between units.
    """
    start = np.repeat(list(sizes), list(sizes.values()))[:, None]
    shocks = rng.normal(size=(len(start), periods)) * rng.uniform(0.6, 1.4, start.shape)
    y = rng.normal(size=start.shape) + lfilter([1], [1, -0.5], shocks) + 0.3 * np.arange(periods)
    return _long(np.empty((*y.shape, 0)), y=y, start=start)


def staggered(units, rng, periods=4, starts=(2003, 2004)):
    """Trends and adoption both follow a curve in x. The effect is 1, plus 0.5 a year."""
    x = rng.normal(size=(units, 1, 3)).repeat(periods, axis=1)
    adopts = rng.random(units) < expit(0.7 * np.tanh(_curved(x[:, 0])))
    start = np.where(adopts, rng.choice(starts, units), 0)[:, None]
    since = np.arange(periods) + 2001 - start
    effect = (start > 0) * (since >= 0) * (1 + 0.5 * since)
    level = rng.normal(size=(units, 1)) + (start > 0)
    y = level + 0.5 * np.arange(periods) * _curved(x) + effect + rng.normal(size=since.shape)
    return _long(x, y=y, start=start)


CASTLE = {2006: 1, 2007: 13, 2008: 4, 2009: 2, 2010: 1, 0: 29}
MEDICAID = {2003: 22, 2004: 3, 2005: 2, 0: 19}


def linear(x):
    return x[..., 0] + 0.5 * x[..., 1]


def states(sizes, rng, periods, *, members=1, curve=_curved, panel=True):
    """Whole states adopt, those with a higher trend first. The effect is 1.

    `sizes` has the states by start. Each has about `members` counties or, if it is no `panel`,
    that many new people a period. Shocks to states are serially correlated and heteroskedastic.
    """
    count = sum(sizes.values())
    centres = rng.normal(size=(count, 3))
    order = np.argsort(-np.tanh(curve(centres)) - rng.logistic(size=count))
    starts = np.repeat(list(sizes), list(sizes.values()))[order.argsort()]
    spread = np.ceil(members * rng.lognormal(-0.2, 0.6, count)) if members > 1 else np.ones(count)
    state = np.repeat(np.arange(count), spread.astype(int))
    x = centres[state, None].repeat(periods, axis=1)
    shocks = rng.normal(size=(count, periods)) * rng.uniform(0.6, 1.4, (count, 1))
    noise = (rng.normal(size=(count, 1)) + lfilter([1], [1, -0.5], shocks))[state]
    if members > 1:
        x = 0.6 * x + 0.8 * rng.normal(size=(len(state), 1 if panel else periods, 3))
        noise = 0.3 * noise + rng.normal(size=noise.shape)
    start, years = starts[state, None], np.arange(periods)
    y = 0.5 * years * curve(x) + (start > 0) * (years + 2001 >= start) + noise
    return _long(x, y=y, start=start, state=state[:, None])


def sections(size, rng, periods=2, starts=(2002,)):
    """Repeated cross-sections of `size` people a period, from the population of `staggered`."""
    people = staggered(size * periods, rng, periods, starts)
    return people[people.firm % periods == people.year - 2001].drop(columns="firm")
