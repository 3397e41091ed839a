"""The parts of topiq that start without xarray: the engine, the Zarr codec and the command."""

import os
import sys

from _topiq import native

# Starts the command line: this very copy of it, and without the time that `site` takes.
LAUNCHER = [
    sys.executable,
    "-PS",
    os.path.join(os.path.dirname(__file__), "__main__.py"),
]

native.set_launcher(LAUNCHER[0], LAUNCHER[1:], native.__file__)
