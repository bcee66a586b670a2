"""``python -m mggmfdr``."""

import sys

from mggmfdr._cli import main

if __name__ == "__main__":
    sys.exit(main())
