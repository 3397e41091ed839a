"""The `topiq` command."""

import signal
import sys

from _topiq import native


def main() -> int:
    """Run the command line, and return its exit status."""
    # Python's handler only sets a flag, which nothing would read until the command ends.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    return 0 if native.command_line(sys.argv[1:]) else 1
