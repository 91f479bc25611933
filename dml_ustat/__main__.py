"""A short tour: ``python -m dml_ustat``."""

from . import datasets
from .formula import api as dml


def main() -> None:
    """Fit inequality of opportunity and a partially linear model, and print both tables."""
    print(datasets.describe("card"), end="\n\n")
    formula = "wage ~ black + south66 + smsa66 + momdad14 + motheduc + fatheduc"
    iop = dml.gini(formula, datasets.load("card"), weights="weight", missing="keep").fit()
    print(iop.summary(), end="\n\n\n")
    print(datasets.describe("401ksubs"), end="\n\n")
    plr = dml.plr("nettfa ~ e401k | inc + age + fsize + marr", datasets.load("401ksubs")).fit()
    print(plr.summary())


if __name__ == "__main__":
    main()
