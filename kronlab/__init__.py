"""Image deblurring with a half-precision Kronecker SVD preconditioner.

The names are listed in ``__init__.pyi``. Each is loaded when it is first used, so that the command
starts at once and can be interrupted cleanly.
"""

import lazy_loader as _lazy_loader

__getattr__, __dir__, _names = _lazy_loader.attach_stub(__name__, __file__)

# ``from kronlab import *`` loads no Pillow, matplotlib or ipywidgets.
__all__ = [name for name in _names if name not in ("files", "plots", "restoration", "widgets")]
