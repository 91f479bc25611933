"""Model, MomentModel, Results and the course of one fit."""

import lazy_loader

_RELEASED = ["blocks", "compare", "generated", "imputations", "instruments", "second_step"]
__getattr__ = lazy_loader.attach(__name__, _RELEASED)[0]
