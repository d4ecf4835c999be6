"""Run the command line as `python -m mjplit`."""

import sys

from .interface.cli import main

if __name__ == "__main__":
    sys.exit(main())
