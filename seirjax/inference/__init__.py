"""From a study to estimates: the likelihood, its optimum, its posterior, and the checks on each."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
