"""One function per model, each equal to that model's ``from_formula``."""

from ..effects.partially_linear import PLIV, PLR
from ..effects.treatment import ATE, ATT, LATE
from ..generated.casf import CASF
from ..generated.effects import GeneratedATE, GeneratedPLR
from ..localized.quantile import LQTE, QTE, CVaR, Expectile
from ..selection.pairwise_difference import PairwiseDifference
from ..selection.sample_selection import SampleSelection
from ..ustat.auc import AUC
from ..ustat.entropy import Atkinson, GeneralizedEntropy
from ..ustat.gini import Gini
from ..ustat.incomplete import CausalUStatistic, MissingUStatistic

__all__ = [
    "ate",
    "atkinson",
    "att",
    "auc",
    "casf",
    "causal_ustat",
    "cvar",
    "expectile",
    "generalized_entropy",
    "generated_ate",
    "generated_plr",
    "gini",
    "late",
    "lqte",
    "missing_ustat",
    "pairwise_difference",
    "pliv",
    "plr",
    "qte",
    "sample_selection",
]

gini = Gini.from_formula
generalized_entropy = GeneralizedEntropy.from_formula
atkinson = Atkinson.from_formula
auc = AUC.from_formula
missing_ustat = MissingUStatistic.from_formula
causal_ustat = CausalUStatistic.from_formula
plr = PLR.from_formula
pliv = PLIV.from_formula
ate = ATE.from_formula
att = ATT.from_formula
late = LATE.from_formula
qte = QTE.from_formula
lqte = LQTE.from_formula
cvar = CVaR.from_formula
expectile = Expectile.from_formula
sample_selection = SampleSelection.from_formula
pairwise_difference = PairwiseDifference.from_formula
generated_plr = GeneratedPLR.from_formula
generated_ate = GeneratedATE.from_formula
casf = CASF.from_formula
