"""`python -m api.cli` is `spinwell`."""

import sys

from api.cli import main

if __name__ == "__main__":
    sys.exit(main())
