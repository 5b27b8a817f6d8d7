"""PDE inverse problems on FEniCSx: write the form, get the image.

The names in `__all__` are the public interface, and `__init__.pyi` lists them. Each is loaded on
first use, so that a program pays only for what it needs.
"""

import lazy_loader as _lazy_loader

from . import startup as _startup

_startup.start()

__version__ = "0.1.0"
_load, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name in __all__:
        _startup.check_dolfinx()
    return _load(name)
