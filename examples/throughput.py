"""Prints each compressor's throughput in several sweeps, and how far they are apart."""

import csv
import sys
from collections import defaultdict
from pathlib import Path
from statistics import median


def main() -> None:
    speeds: dict[str, list[float]] = defaultdict(list)
    for folder in sys.argv[1:]:
        with (Path(folder) / "compression.csv").open(encoding="utf-8") as table:
            for row in csv.DictReader(table):
                for step in ("compress", "decompress"):
                    name = f"{row['compressor']} {row['field']} {row['setting']} {step}"
                    speeds[name].append(float(row[f"{step}_mb_s"]))
    for name, each in speeds.items():
        listed = " ".join(f"{speed:.0f}" for speed in each)
        apart = (max(each) - min(each)) / median(each)
        print(f"{name}: {listed} MB/s; median {median(each):.0f}, range {apart:.1%}")


if __name__ == "__main__":
    main()
