"""Our estimates beside those of Chernozhukov et al. (2018) and Kallus et al. (2024)."""

import warnings
from functools import partial

import pandas as pd

import dml_ustat.formula.api as dml
from dml_ustat.report.numbers import decimals, fixed

from .harness import arguments, measure, publish

SIPP = "age + inc + educ + fsize + marr + twoearn + db + pira + hown"
BONUS = "female + black + othrace + C(dep) + q2 + q3 + q4 + q5 + q6"
BONUS += " + agelt35 + agegt54 + durable + lusd + husd"
WORLD = "Latitude + Africa + Asia + Namer + Samer"
LEARNERS = ("lasso", "tree", "forest", "lightgbm", "neural", "stack", "best")
# The paper's five-fold columns: lasso, tree, forest, boosting, network, ensemble, best.
MEANS = {
    "401(k), ATE": (
        dml.ate,
        "sipp1991_401k",
        f"net_tfa ~ e401 | {SIPP}",
        (7170, 7993, 8105, 7713, 7788, 7839, 7753),
    ),
    "401(k), PLR": (
        dml.plr,
        "sipp1991_401k",
        f"net_tfa ~ e401 | {SIPP}",
        (8187, 8871, 9247, 9110, 9038, 9166, 9215),
    ),
    "401(k), LATE": (
        dml.late,
        "sipp1991_401k",
        f"net_tfa ~ [p401 ~ e401] | {SIPP}",
        (8944, 11459, 11764, 11133, 11186, 11173, 11113),
    ),
    "Bonus, ATE": (
        dml.ate,
        "penn_bonus",
        f"np.log(inuidur1) ~ I(tg == 4) | {BONUS}",
        (-0.081, -0.085, -0.074, -0.077, -0.073, -0.078, -0.077),
    ),
    "Institutions, PLIV": (
        dml.pliv,
        "ajr",
        f"GDP ~ [Exprop ~ logMort] | {WORLD}",
        (0.77, 0.95, 0.90, 0.73, 1.00, 0.83, 0.88),
    ),
}
QUARTILES = {
    "401(k), QTE": (
        dml.qte,
        f"net_tfa ~ e401 | {SIPP}",
        ("930 to 1,060", "3,450 to 5,590", "13,300 to 17,100"),
    ),
    "401(k), LQTE": (
        dml.lqte,
        f"net_tfa ~ [p401 ~ e401] | {SIPP}",
        ("1,570 to 2,070", "6,100 to 10,600", "19,300 to 33,000"),
    ),
}


def estimates(model, learner="auto", **options):
    with warnings.catch_warnings(action="ignore"):
        tidy = model.fit(learner, **options).tidy()
    return [
        f"{fixed(b, decimals(b, se))} ({fixed(se, decimals(b, se))})"
        for b, se in zip(tidy.estimate, tidy.std_error, strict=True)
    ]


if __name__ == "__main__":
    options = arguments(__doc__, data=True)

    def read(name):
        return pd.read_csv(options.data / f"{name}.csv")

    means = {learner: {"Learner": learner} for learner in ("auto", *LEARNERS)}
    for label, (function, name, formula, paper) in MEANS.items():
        model = function(formula, read(name))
        for learner, theirs in zip(means, [None, *paper], strict=True):
            if options.only in (case := f"published {label} {learner}"):
                n_rep = 5 if learner == "auto" or name == "ajr" else 1
                (ours,) = measure(case, partial(estimates, model, learner, n_rep=n_rep), options)
                known = f"{min(paper):,} to {max(paper):,}" if theirs is None else f"{theirs:,}"
                means[learner][label] = f"{ours} [{known}]"
    others = []
    for label, (function, formula, paper) in QUARTILES.items():
        if options.only in (case := f"published {label}"):
            model = function(formula, read("sipp1991_401k"), q=[0.25, 0.5, 0.75])
            cells = zip(
                (25, 50, 75), measure(case, partial(estimates, model), options), paper, strict=True
            )
            others.append({"Estimate": label} | {f"{q}%": f"{a} [{b}]" for q, a, b in cells})
    madrid = []
    if options.only in (case := "published Madrid"):
        model = dml.gini("Y ~ .", read("mad2019"), weights="weight")
        paper = ("0.136 to 0.141", "0.349", "about 0.40")
        cells = zip(
            model.param_names, measure(case, partial(estimates, model), options), paper, strict=True
        )
        madrid.append({"Estimate": "Madrid, Gini"} | {name: f"{a} [{b}]" for name, a, b in cells})
    publish(
        "published",
        "published DATA",
        options,
        [m for m in means.values() if len(m) > 1],
        others,
        madrid,
    )
