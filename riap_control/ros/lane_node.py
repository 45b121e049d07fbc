"""The `lane_node` executable: publishes a lane from a road file."""

import sys

from riap_control.ros.runtime.process import run_node


def main() -> int:
    return run_node("lane")


if __name__ == "__main__":
    sys.exit(main())
