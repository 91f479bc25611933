"""Table 3 of Escanciano and Terschuur (2025): simulated incomes on Madrid's circumstances."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import dml_ustat.formula.api as dml

from .harness import ONE_SPLIT, arguments, publish, simulate, with_error

TRUE_CIRCUMSTANCES = "educM + educF + occF"
SCREENED = {"screen": True, **ONE_SPLIT}
# label: formula, options of fit, and the share of the draws at each size
LEARNERS = {
    "default": ("Y ~ .", {"n_jobs": 1}, {1000: 1, 3000: 1}),
    "loglinear": (
        f"Y ~ {TRUE_CIRCUMSTANCES}",
        {"learner": "loglinear", **ONE_SPLIT},
        {1000: 1, 3000: 1, 6000: 1},
    ),
    "screened forest": ("Y ~ .", {"learner": "forest", **SCREENED}, {1000: 2 / 3}),
    "screened cforest": ("Y ~ .", {"learner": "cforest", **SCREENED}, {1000: 2 / 3}),
}
PUBLISHED = {  # plug-in bias, coverage and naive coverage; debiased bias and coverage
    ("screened forest", 1000): "-.012, .92, .19; .002, .95",
    ("screened cforest", 1000): "-.033, .62, .08; -.008, .90",
    ("loglinear", 1000): ".022, .74, .08; -.006, .92",
    ("loglinear", 3000): ".012, .87, .11; -.003, .93",
    ("loglinear", 6000): ".008, .89, .10; -.001, .96",
}
INDICES = {
    "MLD": (dml.generalized_entropy, lambda m: np.log(m.mean()) - np.log(m).mean()),
    "Atkinson, 0.5": (
        partial(dml.atkinson, epsilon=0.5),
        lambda m: 1 - np.sqrt(m).mean() ** 2 / m.mean(),
    ),
}


def calibrate(folder):
    """Return the circumstances, each row's mean of log income, and the spread about it."""
    people = pd.read_csv(folder / "mad2019.csv")
    with warnings.catch_warnings(action="ignore"):  # "Dead" is a level of two circumstances
        fit = smf.ols(f"np.log(Y) ~ {TRUE_CIRCUMSTANCES}", people).fit()
    return people.drop(columns=["Y", "weight"]), fit.fittedvalues.to_numpy(), np.sqrt(fit.scale)


def sample(population, n, seed):
    (circumstances, logs, sd), rng = population, np.random.default_rng(seed)
    rows = rng.integers(len(logs), size=n)
    drawn = circumstances.iloc[rows].reset_index(drop=True)
    return drawn.assign(Y=np.exp(logs[rows] + sd * rng.normal(size=n)))


def gini_draw(population, label, n, seed):
    formula, options, _ = LEARNERS[label]
    means = np.exp(population[1])
    truth = np.abs(means[:, None] - means).mean() / (2 * means.mean())
    results = dml.gini(formula, sample(population, n, seed)).fit(random_state=seed, **options)
    found = results.params, results.bse, results.plugin, results.plugin_bse
    estimate, se, plug_in, naive = (values["iop"] for values in found)
    fixed = results.bias_corrected().loc["iop"]
    plain = {"error": estimate - truth, "se": se, "plug_in": plug_in - truth, "naive": naive}
    covers = bool(fixed.lower <= truth <= fixed.upper)
    return [plain | {"corrected": fixed.estimate - truth, "corrected_covers": covers}]


def index_draw(population, label, n, seed):
    function, index = INDICES[label]
    truth = index(np.exp(population[1]))
    results = function("Y ~ .", sample(population, n, seed)).fit(random_state=seed, **ONE_SPLIT)
    rows = {"plain": results.tidy().loc["iop"], "corrected": results.bias_corrected().loc["iop"]}
    return [{name: bool(row.lower <= truth <= row.upper) for name, row in rows.items()}]


def gini_row(label, n, draws):
    return {
        "Learner": label,
        "n": n,
        "Draws": len(draws),
        "Plug-in: bias": with_error(draws.plug_in, 4),
        "Coverage": with_error(draws.plug_in.abs() < 1.96 * draws.se, 2),
        "Naive coverage": with_error(draws.plug_in.abs() < 1.96 * draws.naive, 2),
        "Debiased: bias": with_error(draws.error, 4),
        "Its coverage": with_error(draws.error.abs() < 1.96 * draws.se),
        "Length": f"{2 * 1.96 * draws.se.mean():.3f}",
        "Paper": PUBLISHED.get((label, n), ""),
    }


def corrected_row(label, n, draws):
    bias, coverage = with_error(draws.corrected, 4), with_error(draws.corrected_covers)
    return {"Learner": label, "n": n, "Corrected: bias": bias, "Its coverage": coverage}


if __name__ == "__main__":
    options = arguments(__doc__, draws=300, data=True)
    population, ginis, corrected, others = calibrate(options.data), [], [], []
    for label, (_, _, sizes) in LEARNERS.items():
        for n, share in sizes.items():
            if options.only in (case := f"madrid {label} {n}"):
                function = partial(gini_draw, population, label, n)
                draws = simulate(case, function, options, round(share * options.draws))
                ginis.append(gini_row(label, n, draws))
                if label.startswith("screened"):
                    corrected.append(corrected_row(label, n, draws))
    for label, n in [("MLD", 1000), ("MLD", 3000), ("Atkinson, 0.5", 1000)]:
        if options.only in (case := f"madrid {label} {n}"):
            draws = simulate(case, partial(index_draw, population, label, n), options, 150)
            covers = {"Coverage": with_error(draws.plain), "Corrected": with_error(draws.corrected)}
            others.append({"Index": label, "n": n, **covers})
    publish("madrid", "madrid DATA", options, ginis, corrected, others)
