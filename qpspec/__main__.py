import sys

from qpspec.cli import main

if __name__ == "__main__":
    sys.exit(main())
