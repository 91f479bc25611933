"""IOp and AUC when the signal is weak: the paper's estimator beside `bias_corrected`."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import ndtr

import dml_ustat.formula.api as dml
from dml_ustat import datasets

from .designs import frame, lognormal_gini
from .harness import ONE_SPLIT, arguments, publish, simulate, with_error

WEAK_EFFECTS = (0, 0.08, 0.17), (0, 0.07, 0.15), np.linspace(0, 0.33, 6)


def _gini(means):
    means = np.ravel(means)
    return np.abs(means[:, None] - means).mean() / (2 * means.mean())


def _categories(n, rng, levels):
    return pd.DataFrame(
        {f"x{k}": pd.Categorical(rng.integers(m, size=n)) for k, m in enumerate(levels)}
    )


def weak(n, rng):
    data = datasets.simulate("weak_signal", n, int(rng.integers(2**31)))
    return data, data.attrs["truth"]


def weak_mld(n, rng):
    means = np.exp([sum(cell) for cell in product(*WEAK_EFFECTS)])
    return weak(n, rng)[0], np.log(means.mean()) - np.log(means).mean()


def no_signal(n, rng):
    return weak(n, rng)[0].assign(y=np.exp(0.74 * rng.normal(size=n))), 0.0


def interaction(n, rng):
    data = _categories(n, rng, (2, 2, 3, 3, 4, 4, 5, 2))
    same = data.x0 == data.x1
    return data.assign(y=np.exp(0.35 * same + 0.7 * rng.normal(size=n))), _gini(np.exp([0, 0.35]))


def unequal_noise(n, rng):
    """Log income has the same mean everywhere: all IOp comes from its spread."""
    data, sd = _categories(n, rng, (2, 3, 3, 4, 4, 5)), np.array([0.4, 0.9])
    return data.assign(y=np.exp(sd[data.x0.astype(int)] * rng.normal(size=n))), _gini(
        np.exp(sd**2 / 2)
    )


def smooth(n, rng):
    x, grid = rng.random((n, 6)), (np.arange(2000) + 0.5) / 2000
    y = np.exp(0.25 * np.sin(2 * np.pi * x[:, 0])) * rng.gamma(2.5, size=n)
    return frame(x, y=y), _gini(np.exp(0.25 * np.sin(2 * np.pi * grid)))


def many_small(n, rng):
    x = rng.normal(size=(n, 16))
    return frame(x, y=np.exp(0.04 * x.sum(axis=1) + 0.7 * rng.normal(size=n))), lognormal_gini(0.16)


def classes(n, rng):
    y, shift = 1.0 * (rng.random(n) < 0.4), np.array([0.25, 0.2, 0.15] + [0] * 7)
    return frame(rng.normal(size=(n, 10)) + np.outer(y, shift), y=y), ndtr(
        np.linalg.norm(shift) / np.sqrt(2)
    )


CASES = [(weak, 1000), (weak, 3000), (weak, 6000), (no_signal, 1000), (no_signal, 3000)]
CASES += [(design, 3000) for design in (interaction, unequal_noise, smooth, many_small)] + [
    (classes, 1000),
    (weak_mld, 1000),
]
MODELS = {classes: dml.auc, weak_mld: dml.generalized_entropy}


def draw(design, n, seed):
    data, truth = design(n, np.random.default_rng(seed))
    model = MODELS.get(design, dml.gini)("y ~ .", data)
    results = model.fit(random_state=seed, **ONE_SPLIT)
    rows = {"plain": results.tidy().iloc[0], "corrected": results.bias_corrected().iloc[0]}
    return [
        {
            "label": label,
            "truth": truth,
            "error": r.estimate - truth,
            "covers": bool(r.lower <= truth <= r.upper),
            "length": r.upper - r.lower,
            "rejects": results.signal_test().pvalue < 0.05,
        }
        for label, r in rows.items()
    ]


if __name__ == "__main__":
    options = arguments(__doc__, draws=200)
    table = []
    for design, n in CASES:
        if options.only not in (case := f"weak signal {design.__name__} {n}"):
            continue
        draws = simulate(case, partial(draw, design, n), options)
        plain, corrected = (draws[draws.label == label] for label in ("plain", "corrected"))
        line = {
            "Design": design.__name__.replace("_", " "),
            "n": n,
            "Truth": f"{plain.truth.mean():.3f}",
        }
        for name, part in (("", plain), ("Corrected: ", corrected)):
            line[f"{name}bias".capitalize()] = with_error(part.error, 4)
            line[f"{name}RMSE"] = f"{np.sqrt(np.mean(part.error**2)):.4f}"
            line[f"{name}coverage".capitalize()] = with_error(part.covers)
        line["Length ratio"] = f"{corrected.length.mean() / plain.length.mean():.2f}"
        table.append(line | {"Test rejects": with_error(plain.rejects)})
    publish("weak_signal", "weak_signal", options, table)
