"""Designs of our own, each with a truth that is known in closed form."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr
from scipy.stats import norm

X = "x1 + x2 + x3 + x4 + x5"


def frame(x, stem="x", **columns):
    return pd.DataFrame({**columns, **{f"{stem}{k}": c for k, c in enumerate(x.T, 1)}})


@cache  # here, since workers cannot load a cached function from the script that is run
def template(kind, rows, width):
    """Return a model of this size, on noise."""
    rng = np.random.default_rng(0)
    return kind(rng.normal(size=rows), np.arange(rows) % 2, rng.normal(size=(rows, width)))


def lognormal_gini(sd):
    return 2 * ndtr(sd / np.sqrt(2)) - 1


def incomes(n, rng):
    """Log income is a normal index with sd 0.5, plus noise with sd 0.5."""
    x = rng.normal(size=(n, 5))
    return frame(x, y=np.exp(0.4 * x[:, 0] + 0.3 * x[:, 1] + 0.5 * rng.normal(size=n)))


def classes(n, rng):
    """Two normal classes whose means lie 1 apart, so the AUC is Phi(1 / sqrt 2)."""
    y = 1.0 * (rng.random(n) < 0.35)
    return frame(rng.normal(size=(n, 5)) + np.outer(y, [0.8, 0.6, 0, 0, 0]), y=y)


def confounded(n, rng):
    """Curved confounding. All effects of d and of the instrumented t are 1."""
    x, u = rng.normal(size=(n, 5)), rng.normal(size=n)
    g = np.sin(1.5 * x[:, 0]) + 0.5 * x[:, 1] ** 2 + 0.5 * x[:, 2] * x[:, 3] + 0.5 * x[:, 2]
    d = 1.0 * (
        rng.random(n) < expit(np.sin(1.5 * x[:, 0]) + 0.5 * np.abs(x[:, 1]) - 0.4 + 0.3 * x[:, 2])
    )
    t = 1.0 * (2 * d - 1 + 0.3 * x[:, 2] + u > 0)
    noise = rng.normal(size=n)
    return frame(x, y=d + g + noise, w=t + g + 0.6 * u + 0.8 * noise, d=d, t=t)


def skewed(n, rng):
    """Two lognormal controls, as skewed as firms' sales, confound in logs. The effect is 1."""
    u = rng.normal(size=(n, 5))
    x = np.column_stack([np.exp(2 * u[:, 0]), np.exp(1.5 * u[:, 1]), u[:, 2:]])
    d = 1.0 * (rng.random(n) < expit(0.5 * u[:, 0] - 0.4 * u[:, 1] + 0.3 * u[:, 2]))
    g = u[:, 0] - np.log1p(x[:, 1]) + 0.5 * u[:, 2]
    return frame(x, y=d + g + rng.normal(size=n), d=d)


def thresholds(n, rng):
    """Two thresholds that must both be passed confound; the average effect is 1.5."""
    x = rng.random((n, 5))
    eligible = (x[:, 0] > 0.5) & (x[:, 1] > 0.3)
    d = 1.0 * (rng.random(n) < 0.25 + 0.45 * eligible)
    y = d * (1 + x[:, 2]) + 2 * eligible + (x[:, 3] > 0.7) + rng.standard_t(5, n)
    return frame(x, y=y, d=d)


def kinked(n, rng):
    """A kink and a step in three variables confound, which no part of `auto` fits exactly."""
    x = rng.normal(size=(n, 5))
    g = np.maximum(x[:, 0], x[:, 1]) * (x[:, 2] > 0)
    d = 1.0 * (rng.random(n) < expit(0.8 * g - 0.3))
    return frame(x, y=d + g + 0.5 * x[:, 3] + rng.normal(size=n), d=d)


def four_arms(n, rng):
    """Against arm a, the mean effects of b, c and d are 0.5, 1 and -0.5."""
    x = rng.normal(size=(n, 5))
    g = np.sin(1.5 * x[:, 0]) + 0.5 * x[:, 1] ** 2
    leanings = np.column_stack([0 * g, 0.5 * x[:, 0], 0.5 * np.tanh(g), -0.4 * x[:, 1]])
    arm = (leanings + rng.gumbel(size=(n, 4))).argmax(axis=1)
    effect = np.choose(arm, [0, 0.5, 1 + 0.5 * x[:, 1], -0.5])
    return frame(
        x, y=effect + g + 0.5 * x[:, 0] + rng.normal(size=n), arm=np.array(list("abcd"))[arm]
    )


def normal_arms(n, rng):
    """Y(0) is N(0, 1) and Y(1) is N(1, 1.5^2), for compliers too; d also instruments t."""
    x, kind = rng.normal(size=(n, 5)), rng.choice(3, n, p=[0.7, 0.15, 0.15])
    d = 1.0 * (rng.random(n) < expit(0.6 * x[:, 0] + 0.4 * np.sin(2 * x[:, 1])))
    t = np.choose(kind, [d, 0, 1])
    y0 = 0.5 * x[:, 0] + 0.5 * x[:, 1] + np.sqrt(0.5) * rng.normal(size=n)
    y, w = (np.where(arm == 1, 1 + 1.5 * y0, y0) for arm in (d, t))
    return frame(x, y=y, w=w + np.choose(kind, [0, -0.5, 0.5]), d=d, t=t)


def normal_tail_mean(q):
    return norm.pdf(norm.ppf(q)) / (1 - q)


def normal_expectile(q):
    from scipy.optimize import brentq

    return brentq(lambda e: (2 * q - 1) * (norm.pdf(e) - e * norm.sf(e)) - (1 - q) * e, -5, 5)


def nonresponse(n, rng):
    """`incomes`, observed more often by the poor; d raises log income by 0.3."""
    data = incomes(n, rng)
    data["d"] = 1.0 * (rng.random(n) < expit(0.7 - 0.8 * data.x1))
    return data.assign(seen=data.y.where(data.d == 1), w=data.y * np.exp(0.3 * data.d))


def excluded_selection(n, rng):
    """Both slopes are 1; z shifts selection only, and least squares on the selected is biased."""
    x, v = rng.normal(size=(n, 3)), rng.normal(size=n)
    s = 1.0 * (0.2 + 0.7 * x[:, 0] - 0.4 * x[:, 1] + x[:, 2] + 0.3 * x[:, 0] * x[:, 2] > v)
    y = x[:, 0] + x[:, 1] + 0.8 * v + 0.6 * rng.normal(size=n)
    return frame(x[:, :2], y=np.where(s == 1, y, np.nan), s=s, z=x[:, 2])


def one_factor(n, rng):
    """Six noisy measures of one factor. Their common direction confounds; the slope is 1."""
    z = rng.normal(size=(n, 1)) + 0.6 * rng.normal(size=(n, 6))
    v = z.mean(axis=1)
    d = v + 0.3 * v**2 + rng.normal(size=n)
    return frame(z, "z", y=d + 2 * np.sin(v) + v + rng.normal(size=n), d=d)


def imputation(n, rng):
    """A control that is missing at random; its imputed value confounds, and the slope is 1."""
    z = rng.normal(size=(n, 4))
    mean = z[:, 0] + 0.5 * z[:, 1] ** 2 + 0.5 * z[:, 2]
    seen = rng.random(n) < expit(0.5 + 0.5 * z[:, 0])
    v = np.where(seen, mean + 0.7 * rng.normal(size=n), mean)
    d = 0.8 * v + rng.normal(size=n)
    return frame(z, "z", y=d + v + np.sin(v) + rng.normal(size=n), d=d, v=np.where(seen, v, np.nan))


def households(n, rng):
    """Households of 1 to 5 in two strata; poor households and the treated are oversampled.

    In the population, IOp is that of a log-normal with sd 0.5 and the slope of d is 1.
    """
    count = n  # about a third are sampled, with three members each
    shared, effect = rng.normal(size=(count, 3)), rng.normal(size=count)
    probability = 0.1 + 0.45 * expit(-shared[:, 0] - shared[:, 2] + effect)
    picked = np.flatnonzero(rng.random(count) < probability)
    home = np.repeat(picked, rng.integers(1, 6, len(picked)))
    x = np.column_stack([shared[home, 0], rng.normal(size=(len(home), 4))])
    noise = 0.8 * shared[home, 2] + 0.6 * rng.normal(size=len(home))
    d = 0.5 * x[:, 0] + 0.8 * shared[home, 1] + 0.6 * rng.normal(size=len(home))
    income = np.exp(0.4 * x[:, 0] + 0.3 * x[:, 1] + 0.5 * noise)
    y = (1 + 0.5 * effect[home]) * d + np.sin(x[:, 0]) + noise
    return frame(x, income=income, y=y, d=d, weight=1 / probability[home], home=home)


# E[f(d + 0.5)] for f(d) = d + d^2 / 4, with d of mean 0 and variance 2.5.
CURVED_CASF = 0.5 + (2.5 + 0.25) / 4


def curved_control(n, rng):
    """An endogenous d with a quadratic effect."""
    z, v = rng.normal(size=(n, 3)), rng.normal(size=n)
    d = 0.5 * z[:, 0] + z[:, 1] + 0.5 * z[:, 2] + v
    return frame(z, "z", y=d + d**2 / 4 + z[:, 0] + 0.8 * v + rng.normal(size=n), d=d)
