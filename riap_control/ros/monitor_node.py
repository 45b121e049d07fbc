"""The `monitor_node` executable: draws the tube, and checks the car against it."""

import sys

from riap_control.ros.runtime.process import run_node


def main() -> int:
    return run_node("monitor")


if __name__ == "__main__":
    sys.exit(main())
