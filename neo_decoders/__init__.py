"""Decode movement, force, muscles and angles from neural recordings.

Read a recording with `read`, bin it with `bin_block`, fit a decoder from `get_decoder`, and judge
it with `score`, `cross_validate` or `compare`.

The public interface is what `__all__` lists here and in `analysis`, `exceptions`, `interop`,
`plots`, `simulation` and `testing`. Every other module is internal.
"""

import lazy_loader

from neo_decoders.hookimpl import hookimpl as hookimpl
from neo_decoders.version import __version__ as __version__

# The names are listed in __init__.pyi. Each is imported on first use, so this import is quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
