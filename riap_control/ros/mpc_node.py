"""The `mpc_node` executable: Θ̂, state and lane in; the command and the tube out."""

import sys

from riap_control.ros.runtime.process import run_node


def main() -> int:
    return run_node("mpc")


if __name__ == "__main__":
    sys.exit(main())
