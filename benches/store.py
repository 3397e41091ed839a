"""The memory and time of a store, at two sizes of a synthetic field. Prints CSV. Linux only.

usage: store.py TOPIQ FOLDER [STEPS...]
"""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

SIDE = 1024
SMALL_QUERY = [
    "mean(x^2)",
    "--field",
    "x=field.zarr",
    "--region",
    "10:20, 300:340, 500:540",
]


def write_field(path: Path, steps: int) -> None:
    """Red noise that drifts and slowly changes, made a step at a time."""
    random = np.random.default_rng(0)
    waves = np.hypot(np.fft.fftfreq(SIDE)[:, None], np.fft.rfftfreq(SIDE)) + 2 / SIDE
    patterns = [
        np.fft.irfft2(np.fft.rfft2(random.normal(size=(SIDE, SIDE))) / waves**1.7)
        for _ in range(2)
    ]
    first, second = (np.float32(pattern / pattern.std()) for pattern in patterns)
    with path.open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (steps, SIDE, SIDE)}
        np.lib.format.write_array_header_1_0(file, header)
        for step in range(steps):
            field = np.cos(step / 9) * np.roll(first, step, 1) + np.sin(
                step / 9
            ) * np.roll(second, step, 0)
            file.write((280 + 10 * field).astype("<f4").tobytes())


def mb_of(pid: object, *keys: str) -> float:
    """Entries of a process's memory; 0 if it has ended."""
    try:
        lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
    except OSError:
        return 0.0
    return sum(
        int(line.split()[1]) * 1.024e-3 for line in lines if line.startswith(keys)
    )


def children(pid: object) -> list[str]:
    try:
        lists = [
            path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/children")
        ]
    except OSError:
        return []
    return " ".join(lists).split()


def resident_mb(pid: str) -> float:
    """A process's resident memory, and what its forks do not share with it."""
    return mb_of(pid, "Rss:") + sum(mb_of(fork, "Private_") for fork in children(pid))


def measure(command: list[str], folder: Path) -> str:
    """Wall and CPU seconds, and peak MB: the greater of the samples and of the kernel's peak for one process."""
    # GNU time is small, while a child of this process would start with its peak.
    timed = ["/usr/bin/time", "--format", "%e %U %S %M", "--output", "usage", *command]
    process = subprocess.Popen(timed, cwd=folder, stdout=subprocess.DEVNULL)
    sampled = 0.0
    while process.poll() is None:
        sampled = max([sampled, *map(resident_mb, children(process.pid))])
        time.sleep(0.05)
    if process.returncode:
        sys.exit(f"{command[1]} failed")
    wall, user, system, kib = map(float, (folder / "usage").read_text().split())
    return f"{wall:.2f},{user + system:.2f},{max(sampled, kib * 1.024e-3):.0f}"


def main() -> None:
    topiq, folder = os.path.abspath(sys.argv[1]), Path(sys.argv[2])
    commands = {
        "compress": [
            "compress",
            "field.npy",
            "-c",
            "sz3",
            "--rel",
            "1e-3",
            "-o",
            "field.zarr",
        ],
        "small query": ["query", *SMALL_QUERY],
        "decompress": ["decompress", "field.zarr", "-o", "restored.npy"],
    }
    print("data,field_mb,step,wall_s,cpu_s,peak_mb")
    for steps in map(int, sys.argv[3:] or ["80", "800"]):
        folder.mkdir(parents=True)
        write_field(folder / "field.npy", steps)
        for name, arguments in commands.items():
            usage = measure([topiq, *arguments], folder)
            print(
                f"synthetic,{steps * SIDE * SIDE * 4e-6:.0f},{name},{usage}", flush=True
            )
        shutil.rmtree(folder)


if __name__ == "__main__":
    main()
