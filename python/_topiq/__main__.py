"""The `topiq` command, as the engine starts its own processes."""

import os
import sys

if __name__ == "__main__":
    sys.path.append(os.path.dirname(os.path.dirname(__file__)))
    from _topiq.command import main

    sys.exit(main())
