"""Released paths of classes that now live with their families."""

import lazy_loader

_RELEASED = ["gini", "groups", "inequality", "ranking", "selection"]
__getattr__ = lazy_loader.attach(__name__, _RELEASED)[0]
