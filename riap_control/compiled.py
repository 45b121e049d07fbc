"""The C extension, which is missing where the package was installed without a compiler."""

import importlib
from types import ModuleType

kernel: ModuleType | None
try:
    kernel = importlib.import_module("riap_control._kernel")
except ImportError:
    kernel = None
