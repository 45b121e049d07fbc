"""Makes the seeded Hypothesis tests draw the same examples on every run."""

from hypothesis.internal.conjecture import providers

# Hypothesis also draws literals that it finds in whichever local modules happen to be imported.
# Those depend on how the tests are shared among workers, and it has no setting to turn this off.
if hasattr(providers, "_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants
