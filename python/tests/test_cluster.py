"""A small run of `cluster.py`, too small for its workers to have less memory than the field."""

import subprocess
import sys
from pathlib import Path


def test_a_cluster_that_loses_a_worker_equals_the_command_line() -> None:
    script = Path(__file__).with_name("cluster.py")
    sizes = [
        "--shape",
        "16x96x96",
        "--chunk",
        "8x48x48",
        "--memory-mb",
        "2000",
        "--small",
    ]
    subprocess.run([sys.executable, script, *sizes], check=True, timeout=600)
