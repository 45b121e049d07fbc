"""The C extension, which is missing where the package was installed without a compiler."""

import importlib
from types import ModuleType

MISSING = (
    "the compiled kernel is missing, so steps are too slow to drive in real time; "
    "install again with a C compiler and Python's headers"
)

kernel: ModuleType | None
try:
    kernel = importlib.import_module("riap_control._kernel")
except ImportError:
    kernel = None
