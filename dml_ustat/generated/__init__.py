"""Generated regressors (Escanciano and Pérez-Izquierdo 2026)."""

from .casf import CASF
from .effects import GeneratedATE, GeneratedPLR
from .first_steps import FirstStep, ParametricStep
from .model import GeneratedModel

__all__ = ["CASF", "FirstStep", "GeneratedATE", "GeneratedModel", "GeneratedPLR", "ParametricStep"]
