"""Compares `topiq info` with netCDF4 or h5py on every numeric variable under some folders.

Usage: compare_readers.py TOPIQ FOLDER...

It needs netCDF4, h5py and hdf5plugin. It prints each variable on which the two do not agree,
then the counts, and fails if both read a variable and give different answers.
"""

import json
import math
import subprocess
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import hdf5plugin  # noqa: F401  (registers its filters with h5py)
import netCDF4
import numpy as np

# A packed value is rounded to single precision once by topiq, and twice by netCDF4.
TOLERANCE = 1e-6

Variables = Iterator[tuple[str, Callable[[], Any]]]


class Summary(NamedTuple):
    shape: list[int]
    valid: int
    min_max_mean: list[float]

    def agrees_with(self, other: "Summary") -> bool:
        slack = TOLERANCE * max(map(abs, self.min_max_mean), default=0)
        pairs = zip(self.min_max_mean, other.min_max_mean, strict=True)
        return self[:2] == other[:2] and all(abs(a - b) <= slack for a, b in pairs)


def is_numeric(dtype: object) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "iuf"


def netcdf_variables(group: Any) -> Variables:
    for name, variable in group.variables.items():
        if is_numeric(variable.datatype):
            yield f"{group.path}/{name}".lstrip("/"), partial(variable.__getitem__, ...)
    for inner in group.groups.values():
        yield from netcdf_variables(inner)


def hdf5_variables(file: Any) -> Variables:
    names: list[str] = []
    file.visit(names.append)
    for name in names:
        dataset = file[name]
        if isinstance(dataset, h5py.Dataset) and isinstance(
            dataset.id.get_type(), h5py.h5t.TypeIntegerID | h5py.h5t.TypeFloatID
        ):
            yield name, partial(dataset.__getitem__, ...)


def variables(path: Path) -> Variables:
    with path.open("rb") as file:
        is_classic = file.read(3) == b"CDF"
    if is_classic or (h5py.is_hdf5(path) and path.suffix in (".nc", ".nc4")):
        with netCDF4.Dataset(path) as file:
            yield from netcdf_variables(file)
    elif h5py.is_hdf5(path):
        with h5py.File(path) as file:
            yield from hdf5_variables(file)


def by_reference(read: Callable[[], Any]) -> Summary | str:
    try:
        values = np.ma.atleast_1d(read())
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        return str(error)
    valid = values.compressed().astype(np.float64)
    valid = valid[np.isfinite(valid)]
    numbers = [valid.min(), valid.max(), valid.mean()] if valid.size else []
    return Summary(list(values.shape), valid.size, [float(each) for each in numbers])


def by_topiq(topiq: str, source: str, *flags: str) -> Summary | str:
    command = [topiq, "info", source, "--json", *flags]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        return done.stderr.strip()
    info = json.loads(done.stdout)
    valid = math.prod(info["shape"]) - info["masked"]
    numbers = [info[key] for key in ("min", "max", "mean")] if valid else []
    return Summary(info["shape"], valid, numbers)


def verdict(ours: Summary | str, theirs: Summary | str) -> str:
    if isinstance(theirs, str):
        return "neither reads" if isinstance(ours, str) else "only topiq reads"
    if isinstance(ours, str):
        return "empty" if 0 in theirs.shape else "topiq refuses"
    return "agree" if theirs.agrees_with(ours) else "differ"


def main(topiq: str, *folders: str) -> bool:
    warnings.simplefilter("ignore")
    counts: dict[str, Counter[str]] = {folder: Counter() for folder in folders}
    for folder in folders:
        for path in sorted(filter(Path.is_file, Path(folder).rglob("*"))):
            for name, read in variables(path):
                source = f"{path}:{name}"
                ours, theirs = by_topiq(topiq, source), by_reference(read)
                outcome = verdict(ours, theirs)
                # netCDF4 masks what is outside a valid range, and topiq only on request.
                if outcome == "differ":
                    masked = by_topiq(topiq, source, "--mask-invalid")
                    if verdict(masked, theirs) == "agree":
                        outcome = "agree with --mask-invalid"
                counts[folder][outcome] += 1
                if outcome != "agree":
                    print(f"{outcome}: {source}")
                    print(f"  topiq: {ours}\n  reference: {theirs}")
    for folder, count in counts.items():
        print(f"{folder}: {count.total()} variables, {dict(count)}")
    return all(count and not count["differ"] for count in counts.values())


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]) if len(sys.argv) > 2 else __doc__)
