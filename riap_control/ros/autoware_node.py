"""The `autoware_node` executable: the adapter between Autoware and the other nodes."""

import sys

from riap_control.errors import InputError
from riap_control.ros.adapters import require_autoware
from riap_control.ros.runtime.process import run_node


def main() -> int:
    try:
        if not {"-h", "--help"} & set(sys.argv[1:]):
            require_autoware()
    except InputError as error:
        print(f"autoware_node: {error}", file=sys.stderr)
        return 2
    return run_node("autoware")


if __name__ == "__main__":
    sys.exit(main())
