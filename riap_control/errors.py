"""The failures that callers can tell apart."""


class InputError(ValueError):
    """Bad input. The message is one line that names the cause; commands exit with status 2."""


class NegativeResult(RuntimeError):
    """Good input whose answer is no, such as an infeasible design; commands exit with status 1."""
