"""Picks the package to test, and makes Hypothesis draw the same examples on every run."""

import os
import sys
from pathlib import Path

import hypothesis.internal.conjecture

# `colcon test` starts here, where the sources would hide the package that it built with its kernel.
ROOT = Path(__file__).resolve().parents[1]
if "COLCON" in os.environ and not any(ROOT.glob("riap_control/_kernel*.so")):
    sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != ROOT]
    os.environ["PYTHONSAFEPATH"] = "1"  # the same for the programs that the tests start

# Ubuntu 22.04's pytest has no `pythonpath` setting.
sys.path.insert(0, str(ROOT / "test" / "support"))

# Hypothesis also draws literals that it finds in whichever local modules happen to be imported.
# Those depend on how the tests are shared among workers, and it has no setting to turn this off.
providers = getattr(hypothesis.internal.conjecture, "providers", None)
if hasattr(providers, "_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants
