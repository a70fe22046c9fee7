"""Event-related EEG and MEG studies from one study file.

The public names are listed in ``__init__.pyi`` and imported on first use. Everything in the
submodules is internal.
"""

import sys
import time

import lazy_loader

from erpkit.moved import MovedModules

# The cache does not trust source files that changed after this.
_IMPORTED = time.time()
__version__ = "0.2.0"
sys.meta_path.insert(0, MovedModules())
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
