"""``python -m hsspipe``"""

import sys

from hsspipe.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
