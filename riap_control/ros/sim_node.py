"""The `sim_node` executable: the simulated car."""

import sys

from riap_control.ros.runtime.process import run_node


def main() -> int:
    return run_node("sim")


if __name__ == "__main__":
    sys.exit(main())
