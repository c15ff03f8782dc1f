"""``python -m lpvtoolkit``."""

import sys

from lpvtoolkit.cli import main

if __name__ == "__main__":
    sys.exit(main())
