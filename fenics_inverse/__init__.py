"""PDE inverse problems on FEniCSx: write the form, get the image.

The names in `__all__` are the public interface, and `__init__.pyi` lists them. Each is loaded on
first use, so that a program pays only for what it needs.
"""

import lazy_loader as _lazy_loader

from .startup import start_mpi as _start_mpi

_start_mpi()

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
