"""Simulation designs with known truth."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import logit, ndtr

from .._types import Array
from ..errors import choice, whole

Rng = np.random.Generator
Drawn = tuple[Mapping[str, ArrayLike], float, str]  # columns, truth, formula


def _named(stem: str, x: Array) -> dict[str, Array]:
    return {f"{stem}{k}": column for k, column in enumerate(x.T, 1)}


def _sum(stem: str, count: int) -> str:
    return " + ".join(f"{stem}{k}" for k in range(1, count + 1))


def _weak_signal(n: int, rng: Rng) -> Drawn:
    levels = (3, 3, 6, 2, 3, 4, 3, 5, 2, 4)
    effects = [np.array([0, 0.08, 0.17]), np.array([0, 0.07, 0.15]), np.linspace(0, 0.33, 6)]
    x = np.column_stack([rng.integers(k, size=n) for k in levels])
    y = np.exp(sum(e[x[:, k]] for k, e in enumerate(effects)) + 0.74 * rng.normal(size=n))
    means = np.exp([sum(cell) for cell in product(*effects)])
    truth = np.abs(means[:, None] - means).mean() / (2 * means.mean())
    columns = {name: pd.Categorical(values) for name, values in _named("x", x).items()}
    return {"y": y, **columns}, truth, f"y ~ {_sum('x', 10)}"


@cache
def _tertile() -> float:
    from scipy.optimize import brentq

    sd = np.sqrt(2 * (np.arange(100_000) + 0.5) / 100_000)
    return brentq(lambda t: (ndtr(t / sd) + ndtr((t - 1) / sd)).mean() / 2 - 2 / 3, -3, 3)


def _quantile(n: int, rng: Rng) -> Drawn:
    x = rng.random((n, 20))
    d = 1.0 * (rng.random(n) < ndtr(3 * (1 - x[:, 0] - x[:, 2])))
    treated = (x[:, 0] + x[:, 1] <= 1) + np.sqrt(2 * x[:, 2]) * rng.normal(size=n)
    y = np.where(d == 1, treated, rng.normal(size=n))  # the paper leaves the other arm unobserved
    return {"y": y, "d": d, **_named("x", x)}, _tertile(), f"y ~ d | {_sum('x', 20)}"


def _propensity(n: int, rng: Rng) -> Drawn:
    normal = rng.normal(size=(n, 11))
    error = (normal[:, 0] + normal[:, 1]) / 2 + normal[:, 10] / np.sqrt(2)
    z = 2 * ndtr(normal[:, :10]) - 1
    d = 1.0 * (6 / logit(0.99) * rng.logistic(size=n) <= z[:, :6].sum(axis=1))
    columns = {"y": d + z[:, 0] + z[:, 1] + error, "d": d, **_named("z", z)}
    return columns, 1.0, f"y ~ d | propensity(d ~ {_sum('z', 10)})"


def _control_function(n: int, rng: Rng) -> Drawn:
    z, v = rng.normal(size=(n, 6)), rng.normal(size=n)
    d = z.sum(axis=1) + v
    y = z[:, :5].sum(axis=1) + 2 * d + v / 2 + np.sqrt(0.75) * rng.normal(size=n)
    formula = f"y ~ d + {_sum('z', 5)} | residual(d ~ {_sum('z', 6)})"
    return {"y": y, "d": d, **_named("z", z)}, 2.0, formula


def selection_covariates(n: int, rng: Rng) -> Array:
    """Draw those of Pan and Zhang (2024, 4): a normal, a uniform and eight dummies."""
    # Normal correlations that give neighbouring covariates a correlation of 0.5 once transformed.
    links = [0.5 * np.sqrt(np.pi / 3), np.sqrt(2) * np.sin(np.pi / np.sqrt(48))] + [
        np.sqrt(0.5)
    ] * 7
    latent = [rng.normal(size=n)]
    for link in links:
        latent.append(link * latent[-1] + np.sqrt(1 - link**2) * rng.normal(size=n))
    return np.column_stack([latent[0], ndtr(latent[1]), *(1.0 * (v > 0) for v in latent[2:])])


def _selection(n: int, rng: Rng) -> Drawn:
    x = selection_covariates(n, rng)
    index = (
        0.25
        + x[:, 0]
        + x[:, 0] ** 2
        - x[:, 1]
        - x[:, 1] ** 2
        + x[:, 2] * x[:, 3]
        - x[:, 4] * x[:, 5]
    )
    error = rng.normal(size=n)
    y = x.sum(axis=1) + error / 2 + np.sqrt(0.75) * rng.normal(size=n)
    columns = {
        "y": np.where(index >= error, y, np.nan),
        "s": 1.0 * (index >= error),
        **_named("x", x),
    }
    return columns, 1.0, f"y ~ {_sum('x', 10)} | propensity(s ~ {_sum('x', 10)})"


def _adoption(n: int, rng: Rng) -> Drawn:
    years, x = np.arange(2001, 2007), rng.normal(size=(n, 3))
    growth = np.sin(1.5 * x[:, 0]) + 0.5 * x[:, 1] ** 2
    adopts = rng.logistic(size=n) < np.tanh(growth)
    start = np.where(adopts, rng.choice([2003, 2004, 2005], n), 0)[:, None]
    effect = (start > 0) * (years >= start) * (1 + 0.5 * (years - start))
    trend = rng.normal(size=(n, 1)) + 0.5 * np.outer(growth, years - years[0])
    y = trend + effect + rng.normal(size=effect.shape)
    by_firm = {"firm": np.arange(n), "start": start[:, 0], **_named("x", x)}
    columns = {name: values.repeat(len(years)) for name, values in by_firm.items()}
    return {"year": np.tile(years, n), "y": y.ravel(), **columns}, 1.75, "y ~ start | x1 + x2 + x3"


_DESIGNS: dict[str, Callable[[int, Rng], Drawn]] = {
    "weak_signal": _weak_signal,
    "quantile": _quantile,
    "propensity": _propensity,
    "control_function": _control_function,
    "selection": _selection,
    "adoption": _adoption,
}


def simulate(name: str, n: int, random_state: int | None = 0) -> pd.DataFrame:
    """Draw a sample from a design with known truth.

    Parameters
    ----------
    name : str
        "weak_signal": IOp from three of ten categorical circumstances, with a signal-to-noise
        ratio of 3%. "quantile": the treated arm's 2/3 quantile (Kallus, Mao and Uehara 2024,
        6.1). "propensity" and "control_function": a slope, and the CASF when the mean of d rises
        by 1 (Escanciano and Pérez-Izquierdo 2026, 3.2). "selection": ten slopes without an
        exclusion restriction (Pan and Zhang 2024, 4). "adoption": six years of each ``firm``, whose
        effect is 1 in the year that it starts and then grows by 0.5 a year; the truth is the mean
        over the four years.
    n : int
        Observations, or for "adoption" firms.
    random_state : int or None

    Returns
    -------
    DataFrame
        ``attrs["truth"]`` holds the true value and ``attrs["formula"]`` the formula to fit.
    """
    design = _DESIGNS[choice("name", name, _DESIGNS)]
    columns, truth, formula = design(whole("n", n, 1), np.random.default_rng(random_state))
    data = pd.DataFrame(columns)
    data.attrs.update(truth=float(truth), formula=formula)
    return data
