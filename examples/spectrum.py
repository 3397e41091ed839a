"""Puts a band on a zonal power spectrum, and finds where compression spoils it.

    topiq compress data/cesm1_T.npy --compressor sz3 --rel 5e-3 -o T.sz3
    python examples/spectrum.py T.sz3 spectrum.png

It needs NumPy and Matplotlib, and `topiq` on the path. The original is never read.
"""

import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

Array = NDArray[np.float64]

MEMBERS = 24
# Student's t at 99.7%, times sqrt(1 + 1/24) because the original is one more draw.
REACH = 3.39
# The power is trusted while all of its band is this close to the compressed data's.
TOLERANCE = 0.1


@dataclass
class Spectrum:
    """The power at wavenumbers 1, 2, 3 and so on."""

    compressed: Array
    low: Array
    high: Array

    def last_trusted(self) -> int:
        off = np.maximum(self.compressed - self.low, self.high - self.compressed)
        is_trusted = off <= TOLERANCE * self.compressed
        return int(np.argmin(np.append(is_trusted, False)))


def power(field: Array) -> Array:
    """Along the last axis, averaged over the others. Any analysis would do."""
    waves = np.fft.rfft(field.astype(np.float64), norm="forward")[..., 1:]
    return np.asarray(np.mean(np.abs(waves.reshape(-1, waves.shape[-1])) ** 2, axis=0))


def measure(compressed: str) -> Spectrum:
    with tempfile.TemporaryDirectory() as folder:
        values, members = Path(folder, "values.npy"), Path(folder, "members.npy")
        for command in [
            ["decompress", compressed, "-o", str(values)],
            ["sample", compressed, "--members", str(MEMBERS), "-o", str(members)],
        ]:
            subprocess.run(["topiq", *command], check=True, stdout=sys.stderr)
        results = np.array([power(one) for one in np.load(members, mmap_mode="r")])
        middle, reach = results.mean(axis=0), REACH * results.std(axis=0, ddof=1)
        low = np.maximum(middle - reach, 0)
        return Spectrum(power(np.load(values)), low, middle + reach)


def draw(spectrum: Spectrum, path: str) -> None:
    wavenumbers = np.arange(1, len(spectrum.compressed) + 1)
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    band = "the original, at 99.7%"
    axes.fill_between(wavenumbers, spectrum.low, spectrum.high, alpha=0.4, label=band)
    axes.loglog(wavenumbers, spectrum.compressed, "k", lw=1, label="compressed data")
    limit = f"may be over {TOLERANCE:.0%} off beyond here"
    axes.axvline(spectrum.last_trusted() + 0.5, color="C1", ls="--", label=limit)
    axes.set(xlabel="zonal wavenumber", ylabel="power")
    axes.legend()
    figure.savefig(path, dpi=120)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    found = measure(sys.argv[1])
    draw(found, sys.argv[2])
    print(f"trusted to wavenumber {found.last_trusted()} of {len(found.compressed)}")
