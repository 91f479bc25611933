"""Time and memory. Each case runs in a process of its own; keep the machine otherwise idle."""

import json
import os
import resource
import subprocess
import sys
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from lightgbm import LGBMClassifier, LGBMRegressor

import dml_ustat.formula.api as dml
from dml_ustat import datasets
from dml_ustat.crossfit import workers
from dml_ustat.learners import named as learners
from dml_ustat.learners.training import Training, cross_validate

from . import designs, published
from .coverage import SELECTED
from .designs import X
from .harness import ONE_SPLIT, ROOT, arguments, measure, publish, with_error

TREES = {"n_estimators": 100, "learning_rate": 0.05, "num_leaves": 15, "n_jobs": 1, "verbose": -1}
CONTROLS = published.SIPP.split(" + ")
LARGE = {
    "Gini": (designs.incomes, dml.gini, f"y ~ {X}"),
    "AUC": (designs.classes, dml.auc, f"y ~ {X}"),
    "PLR": (designs.confounded, dml.plr, f"y ~ d | {X}"),
    "QTE": (designs.normal_arms, dml.qte, f"y ~ d | {X}"),
    "SampleSelection": (designs.excluded_selection, dml.sample_selection, SELECTED),
}


def seconds(function, repeats=1):
    """Return the least time over some repeats."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def sipp(folder):
    data = pd.read_csv(f"{folder}/sipp1991_401k.csv")
    folds = np.random.default_rng(0).permutation(len(data)) % 5
    return data, folds, [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in range(5)]


def peer(kind, data, splits, instrumented, *args, **kwargs):
    import doubleml

    roles = ("p401", CONTROLS, "e401") if instrumented else ("e401", CONTROLS)
    model = getattr(doubleml, f"DoubleML{kind}")(
        doubleml.DoubleMLData(data, "net_tfa", *roles), *args, **kwargs
    )
    return model.set_sample_splitting(splits)


def overhead(folder, kind):
    data, folds, splits = sipp(folder)
    x, (y, z, d) = (
        data[CONTROLS].to_numpy(float),
        data[["net_tfa", "e401", "p401"]].to_numpy(float).T,
    )
    mean, classifier = LGBMRegressor(**TREES), LGBMClassifier(**TREES)
    arms = {
        "outcome0": (mean, y, z == 0),
        "outcome1": (mean, y, z == 1),
        "propensity": (classifier, z, z >= 0),
    }
    function, name, theirs, fits = {
        "PLR": (
            dml.plr,
            "PLR",
            (mean, classifier),
            {"outcome": (mean, y, z >= 0), "treatment": arms["propensity"]},
        ),
        "ATE": (dml.ate, "IRM", (mean, classifier), arms),
        "LATE": (
            dml.late,
            "IIVM",
            (mean, classifier, classifier),
            arms | {"treatment1": (classifier, d, z == 1)},
        ),
    }[kind]

    def bare():
        for learner, target, rows in fits.values():
            for train, test in splits:
                learner.fit(x[train[rows[train]]], target[train[rows[train]]])
                getattr(learner, "predict_proba", learner.predict)(x[test])

    def ours():
        formula = f"net_tfa ~ {'[p401 ~ e401]' if kind == 'LATE' else 'e401'} | {published.SIPP}"
        function(formula, data).fit({k: v[0] for k, v in fits.items()}, folds=folds, n_jobs=1)

    one_sided = (
        {"subgroups": {"always_takers": False, "never_takers": True}} if kind == "LATE" else {}
    )
    runs = (
        bare,
        ours,
        lambda: peer(name, data, splits, kind == "LATE", *theirs, **one_sided).fit(),
    )
    # Neighbouring runs share the machine's drift, so ratios are taken round by round.
    a, b, c = np.array([[seconds(run) for run in runs] for _ in range(16)])[1:].T
    return (
        f"{b.mean():.2f} s: {with_error(b / a, 2)} times the bare fits, "
        f"{with_error(b / c, 2)} times DoubleML"
    )


def quantiles(folder, kind, count):
    data, folds, splits = sipp(folder)
    levels, learner = np.arange(1, count + 1) / (count + 1), LGBMClassifier(**TREES)
    function, left, score = (
        (dml.lqte, "[p401 ~ e401]", "LPQ") if kind == "LQTE" else (dml.qte, "e401", "PQ")
    )
    model = function(f"net_tfa ~ {left} | {published.SIPP}", data, q=levels)
    fit, named = (partial(model.fit, own, folds=folds, n_jobs=1) for own in (learner, "lightgbm"))
    fits, memory = fit().info["fits"], peak_megabytes()
    # The machine's speed drifts, so our short runs are averaged around DoubleML's long one.
    times = [seconds(fit) for _ in range(3)]
    calls, original = [], LGBMClassifier.fit
    LGBMClassifier.fit = lambda self, *a, **k: calls.append(1) or original(self, *a, **k)
    theirs = seconds(
        peer(
            "QTE", data, splits, kind == "LQTE", learner, learner, quantiles=levels, score=score
        ).fit
    )
    LGBMClassifier.fit = original
    ours = np.mean(times + [seconds(fit) for _ in range(3)])
    return (
        f"{ours:.1f} s, {fits} fits, {memory:.0f} MB: {theirs / ours:.1f} times as fast as "
        f"DoubleML ({theirs:.0f} s, {len(calls):,} fits); {seconds(named, 2):.1f} s with `lightgbm`"
    )


def two_workers(folder, kind):
    formula, data = f"net_tfa ~ e401 | {published.SIPP}", sipp(folder)[0]
    if kind == "ATE":
        fit = dml.ate(formula, data).fit
    else:
        trees = {"outcome": LGBMRegressor(**TREES), "treatment": LGBMClassifier(**TREES)}
        fit = partial(dml.plr(formula, data).fit, trees)
    rounds = [[seconds(partial(fit, n_jobs=jobs)) for jobs in (1, 2)] for _ in range(5)]
    (_, cold), (one, two) = rounds[0], np.array(rounds[1:]).T
    gain = f"{with_error(one / two, 2)} times as fast as one"
    if kind == "ATE":  # benchmarks.waiting reports its time
        return gain
    return (
        f"{gain} ({two.mean():.1f} s against {one.mean():.1f} s); "
        f"{cold:.1f} s when the workers must start"
    )


def million():
    data = designs.incomes(1_000_000, np.random.default_rng(0))
    given = {"outcome": np.exp(0.4 * data.x1 + 0.3 * data.x2)}
    spent = seconds(lambda: dml.gini(f"y ~ {X}", data).fit(predictions=given))
    return f"{spent:.1f} s, {peak_megabytes():.0f} MB"


def growth(kind):
    import tracemalloc

    design, function, formula = LARGE[kind]
    small, large = (design(n, np.random.default_rng(0)) for n in (100_000, 1_000_000))

    def run(data):
        function(formula, data).fit("linear", **ONE_SPLIT)

    def peak(data):
        tracemalloc.start()
        run(data)
        most = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        return most

    run(small)
    turns = [[seconds(partial(run, data)) for data in (small, large, small)] for _ in range(3)]
    before, long, after = np.array(turns).T
    spent = f"time {with_error(2 * long / (before + after), 1)}-fold, to {long.mean():.1f} s"
    low, high = peak(small), peak(large)
    return f"{spent}; memory {high / low:.1f}-fold, to {high:.0f} MB"


def selection(function):
    data, inside, original = datasets.simulate("selection", 130_000), [], workers._run_job

    def timed(*args):
        start, outcome = time.perf_counter(), original(*args)
        inside.append(time.perf_counter() - start)
        return outcome

    workers._run_job = timed
    total = seconds(lambda: getattr(dml, function)(data.attrs["formula"], data).fit(**ONE_SPLIT))
    outside = 1 - sum(inside) / total
    return f"{total:.0f} s, {outside:.0%} outside the learner, {peak_megabytes():.0f} MB"


def start(*words):
    return seconds(
        lambda: subprocess.run([sys.executable, *words], check=True, capture_output=True), 3
    )


def imports():
    ours, theirs = start("-c", "import dml_ustat.formula.api"), start("-c", "import doubleml")
    return f"{ours:.2f} s: {ours / theirs:.0%} of the time of importing DoubleML"


def tour():
    return f"{start('-m', 'dml_ustat'):.0f} s"


def auto(folder):
    """Compare `auto` with stock LightGBM on the same folds."""
    read = {
        name: pd.read_csv(f"{folder}/{name}.csv")
        for name in ("sipp1991_401k", "penn_bonus", "ajr", "mad2019")
    }
    tasks = [
        ("sipp1991_401k", f"net_tfa ~ {published.SIPP}"),
        ("sipp1991_401k", f"e401 ~ {published.SIPP}"),
        ("penn_bonus", f"np.log(inuidur1) ~ {published.BONUS}"),
        ("ajr", f"GDP ~ {published.WORLD}"),
        ("mad2019", "Y ~ . - weight"),
        ("card", "wage ~ black + south66 + smsa66 + momdad14 + motheduc + fatheduc"),
        ("htv", "wage ~ abil + educ + exper + motheduc + fatheduc + sibs"),
        ("wage2", "wage ~ IQ + educ + exper + tenure + age + married + black + south + urban"),
        ("mroz", "inlf ~ educ + exper + age + kidslt6 + kidsge6 + nwifeinc"),
        ("cps91", "inlf ~ educ + age + kidlt6 + kidge6 + nwifeinc + huseduc"),
        ("401ksubs", "nettfa ~ inc + age + fsize + marr"),
    ]

    def stock(data):
        model = (LGBMClassifier if data.binary else LGBMRegressor)(n_jobs=1, verbose=-1)
        return learners.choose(model).learn(data)

    rows = []
    for name, formula in tasks:
        sample = dml.gini(
            formula, read[name] if name in read else datasets.load(name), missing="keep"
        ).sample
        y, terms = sample.outcome, np.array(sample.layout.controls.groups)
        data = Training(sample.controls, y, sample.weights, None, terms, set(y) <= {0, 1}, 0)
        runs = [partial(cross_validate, [f], data, 5) for f in (learners.NAMED["auto"], stock)]
        loss = np.divide(*(np.mean((run()[:, 0] - y) ** 2) for run in runs))
        cost = np.divide(*np.min([[seconds(run) for run in runs] for _ in range(3)], axis=0))
        rows.append(
            {
                "Data": name,
                "Target": sample.layout.outcome,
                "Time of auto over LightGBM": f"{cost:.1f}",
                "Out-of-fold MSE of auto over LightGBM": f"{loss:.3f}",
            }
        )
    return rows


def isolated(function, *args):
    """Run a function of this module in a fresh process with one thread."""
    code = "import json, benchmarks.speed as s; s.warnings.simplefilter('ignore'); "
    code += f"print(json.dumps(s.{function.__name__}(*{args!r})))"
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=ROOT.parent,
        env=os.environ | threads,
        check=True,
        stdout=subprocess.PIPE,
    )
    return json.loads(done.stdout.splitlines()[-1])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    options = arguments(__doc__, data=True)
    folder = str(options.data.resolve())
    cases = {
        **{
            f"{kind}, 401(k), LightGBM": (overhead, folder, kind) for kind in ("PLR", "ATE", "LATE")
        },
        **{
            f"{kind} at {k} levels, 401(k), LightGBM": (quantiles, folder, kind, k)
            for kind, k in (("QTE", 3), ("QTE", 19), ("LQTE", 3))
        },
        "Two workers, PLR, 401(k), LightGBM": (two_workers, folder, "PLR"),
        "Two workers, default ATE, 401(k)": (two_workers, folder, "ATE"),
        "Gini, n = 1,000,000, given predictions": (million,),
        **{f"{kind}, n from 100,000 to 1,000,000, linear": (growth, kind) for kind in LARGE},
        "SampleSelection, n = 130,000, auto": (selection, "sample_selection"),
        "PairwiseDifference, n = 130,000, auto": (selection, "pairwise_difference"),
        "Importing the formula functions": (imports,),
        "python -m dml_ustat": (tour,),
    }
    table = [
        {"Case": label, "Measured": measure(f"speed {label}", partial(isolated, *case), options)}
        for label, case in cases.items()
        if options.only in label
    ]
    learner = (
        measure("speed auto", partial(isolated, auto, folder), options)
        if options.only in "auto learner"
        else []
    )
    publish("speed", "speed DATA", options, table, learner)
