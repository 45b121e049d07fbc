"""The `estimator_node` executable: state and derivative estimates in, Θ̂ out."""

import sys

from riap_control.ros.runtime.process import run_node


def main() -> int:
    return run_node("estimator")


if __name__ == "__main__":
    sys.exit(main())
