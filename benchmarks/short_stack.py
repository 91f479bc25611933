"""The time and the error of a short-stack, against its learners fitted one by one."""

import time

import dml_ustat.formula.api as dml
from dml_ustat import datasets

from .harness import ONE_SPLIT, arguments, publish

LEARNERS = ["auto", "lasso", "lightgbm", "linear"]
FORMULA = "nettfa ~ e401k | inc + age + fsize + marr + male + pira"


def timed(model, learner):
    start = time.process_time()
    results = model.fit(learner, **ONE_SPLIT)
    return time.process_time() - start, results


def measured(name):
    model = getattr(dml, name)(FORMULA, datasets.load("401ksubs"))
    model.fit(LEARNERS, n_folds=2, **ONE_SPLIT)  # so that imports are not timed
    rounds = [[timed(model, own) for own in [*LEARNERS, LEARNERS]] for _ in range(3)]
    *apart, (together, stack) = (
        min(own, key=lambda run: run[0]) for own in zip(*rounds, strict=True)
    )
    best = [min(own.scores.rmse[role] for _, own in apart) for role in stack.scores.index]
    return {
        "Model": f"`{name}`",
        "Seconds": f"{together:.1f}",
        "Times the sum of its learners'": f"{together / sum(own for own, _ in apart):.2f}",
        "Largest ratio of RMSE to the best learner's": f"{(stack.scores.rmse / best).max():.4f}",
    }


if __name__ == "__main__":
    options = arguments(__doc__)
    publish("short_stack", "short_stack", options, [measured(name) for name in ("plr", "ate")])
