"""Runs a script's tests, each in an empty folder of its own."""

import os
import tempfile
from collections.abc import Callable, Sequence


def run_each(title: str, tests: Sequence[Callable[[], None]]) -> None:
    for test in tests:
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            test()
        print(f"test {test.__name__} ... ok")
    print(f"{title}: {len(tests)} passed, 0 failed")
