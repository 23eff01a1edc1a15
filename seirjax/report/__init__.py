"""What a person sees of a result: findings in words, terminal tables, figures and the HTML page."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, ["plot"])
