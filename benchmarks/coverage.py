"""Bias, spread, mean SE and coverage of every estimator, with default learners and one split."""

from functools import partial

import numpy as np
import statsmodels.formula.api as smf
from scipy.special import ndtr, ndtri

import dml_ustat.formula.api as dml
from dml_ustat import datasets

from . import designs
from .designs import X, lognormal_gini
from .harness import ONE_SPLIT, arguments, coverage_rows, publish, row, simulate

Q = 0.75
INCOME_SD = np.sqrt(0.5)
IV = f"w ~ [t ~ d] | {X}"
SELECTED = "y ~ x1 + x2 | propensity(s ~ x1 + x2 + z)"
# More draws where the coverage is near the aim.
NEAR_MISSES = {"ATE": 600, "ATT": 600, "GeneratedATE": 300, "paper quantile": 600}
SURVEY = {"weights": "weight", "cluster": "home"}
# label: design, rows, model function, formula, options, truth
CASES = {
    "Gini": (designs.incomes, 2000, dml.gini, f"y ~ {X}", {}, lognormal_gini(0.5)),
    "GeneralizedEntropy, MLD": (
        designs.incomes,
        2000,
        dml.generalized_entropy,
        f"y ~ {X}",
        {},
        0.125,
    ),
    "GeneralizedEntropy, Theil": (
        designs.incomes,
        2000,
        dml.generalized_entropy,
        f"y ~ {X}",
        {"alpha": 1},
        0.125,
    ),
    "Atkinson": (designs.incomes, 2000, dml.atkinson, f"y ~ {X}", {}, 1 - np.exp(-0.125)),
    "AUC": (designs.classes, 2000, dml.auc, f"y ~ {X}", {}, ndtr(np.sqrt(0.5))),
    "MissingUStatistic, Gini": (
        designs.nonresponse,
        2000,
        dml.missing_ustat,
        f"seen ~ {X}",
        {},
        lognormal_gini(INCOME_SD),
    ),
    "MissingUStatistic, Kendall": (
        designs.nonresponse,
        2000,
        dml.missing_ustat,
        f"seen ~ {X}",
        {"kernel": "kendall", "against": "x1"},
        2 / np.pi * np.arcsin(0.4 / INCOME_SD),
    ),
    "CausalUStatistic, Wilcoxon": (
        designs.nonresponse,
        2000,
        dml.causal_ustat,
        f"w ~ d | {X}",
        {"kernel": "wilcoxon"},
        ndtr(0.3),
    ),
    "CausalUStatistic, IOp": (
        designs.nonresponse,
        2000,
        dml.causal_ustat,
        f"w ~ d | {X}",
        {"kernel": "iop"},
        lognormal_gini(0.5),
    ),
    "PLR": (designs.confounded, 1000, dml.plr, f"y ~ d | {X}", {}, 1),
    "PLR, skewed controls": (designs.skewed, 1000, dml.plr, f"y ~ d | {X}", {}, 1),
    "PLIV": (designs.confounded, 1000, dml.pliv, IV, {}, 1),
    "ATE": (designs.confounded, 1000, dml.ate, f"y ~ d | {X}", {}, 1),
    "ATE, thresholds": (designs.thresholds, 2000, dml.ate, f"y ~ d | {X}", {}, 1.5),
    "ATE, kinked": (designs.kinked, 2000, dml.ate, f"y ~ d | {X}", {}, 1),
    "ATE, skewed controls": (designs.skewed, 1000, dml.ate, f"y ~ d | {X}", {}, 1),
    "ATT": (designs.confounded, 1000, dml.att, f"y ~ d | {X}", {}, 1),
    "LATE": (designs.confounded, 1000, dml.late, IV, {}, 1),
    "QTE": (designs.normal_arms, 2000, dml.qte, f"y ~ d | {X}", {"q": Q}, 1 + ndtri(Q) / 2),
    "LQTE": (designs.normal_arms, 2000, dml.lqte, IV, {"q": Q}, 1 + ndtri(Q) / 2),
    "CVaR": (
        designs.normal_arms,
        2000,
        dml.cvar,
        f"y ~ d | {X}",
        {"q": Q},
        1 + designs.normal_tail_mean(Q) / 2,
    ),
    "Expectile": (
        designs.normal_arms,
        2000,
        dml.expectile,
        f"y ~ d | {X}",
        {"q": Q},
        1 + designs.normal_expectile(Q) / 2,
    ),
    "SampleSelection": (designs.excluded_selection, 2000, dml.sample_selection, SELECTED, {}, 1),
    "PairwiseDifference": (
        designs.excluded_selection,
        2000,
        dml.pairwise_difference,
        SELECTED,
        {},
        1,
    ),
    "GeneratedPLR, embedding": (
        designs.one_factor,
        1000,
        dml.generated_plr,
        "y ~ d | embedding(., dim=1)",
        {},
        1,
    ),
    "GeneratedPLR, imputation": (
        designs.imputation,
        1000,
        dml.generated_plr,
        "y ~ d | imputed(v ~ .)",
        {},
        1,
    ),
    "GeneratedATE": (
        designs.confounded,
        1000,
        dml.generated_ate,
        f"y ~ d | propensity(d ~ {X})",
        {},
        1,
    ),
    "CASF, curved": (
        designs.curved_control,
        1000,
        dml.casf,
        "y ~ d + z1 | residual(d ~ z1 + z2 + z3)",
        {"counterfactual": lambda df: df.assign(d=df.d + 0.5)},
        designs.CURVED_CASF,
    ),
    "Gini, weights and clusters": (
        designs.households,
        3000,
        dml.gini,
        f"income ~ {X}",
        SURVEY,
        lognormal_gini(0.5),
    ),
    "PLR, weights and clusters": (designs.households, 3000, dml.plr, f"y ~ d | {X}", SURVEY, 1),
}


def draw(label, seed):
    design, n, function, formula, options, truth = CASES[label]
    data = design(n, np.random.default_rng(seed))
    results = function(formula, data, **options).fit(random_state=seed, **ONE_SPLIT)
    rows = [row(label, results, truth)]
    if label == "PairwiseDifference":
        rows.append(
            row("(least squares on the selected)", smf.ols("y ~ x1 + x2", data).fit(), truth, 1)
        )
    return rows


def paper_quantile(seed):
    data = datasets.simulate("quantile", 3200, seed)
    results = dml.qte(data.attrs["formula"], data, q=2 / 3).fit(random_state=seed, **ONE_SPLIT)
    label = "QTE, treated arm in Kallus et al. (6.1)"
    return [row(label, results.potential_outcomes(), data.attrs["truth"], 1)]


if __name__ == "__main__":
    options = arguments(__doc__, draws=200)
    cases = {label: (partial(draw, label), case[1]) for label, case in CASES.items()}
    cases["paper quantile"] = paper_quantile, 3200
    table = []
    for label, (function, n) in cases.items():
        if options.only in label:
            draws = max(options.draws, NEAR_MISSES.get(label, 0))
            table += coverage_rows(simulate(f"coverage {label}", function, options, draws), n=n)
    publish("coverage", "coverage", options, table)
