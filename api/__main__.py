"""`python -m pepcast`."""

import sys

from pepcast.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
