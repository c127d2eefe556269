"""Bridges to other libraries. None of them is imported until it is needed."""

import lazy_loader

from neo_decoders.decoders.regressor import RegressorDecoder

# The other names are listed in __init__.pyi, and each is imported on first use.
__getattr__, _, _lazy = lazy_loader.attach_stub(__name__, __file__)
__all__ = ["RegressorDecoder", *_lazy]


def __dir__() -> list[str]:
    return __all__
