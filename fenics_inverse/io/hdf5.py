"""h5py, loaded so that it works beside DOLFINx.

Each wheel brings an HDF5 of its own, and DOLFINx makes its symbols global. Unless h5py is told to
prefer its own, it fails on import.
"""

import importlib
import os
import sys
from typing import Any


def _load() -> Any:
    if not hasattr(os, "RTLD_DEEPBIND"):
        return importlib.import_module("h5py")
    flags = sys.getdlopenflags()
    sys.setdlopenflags(flags | os.RTLD_DEEPBIND)
    try:
        return importlib.import_module("h5py")
    finally:
        sys.setdlopenflags(flags)


h5py = _load()
