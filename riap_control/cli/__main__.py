"""`python -m riap_control.cli` is `riap`."""

import sys

from riap_control.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
