"""Writes references.json: what other packages make of the inputs of tests/suite/measures.rs.

Run it from the project's root, with `pip install bjontegaard ldcpy`.
"""

import csv
import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

import bjontegaard
import ldcpy
import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.signal import periodogram

Array = NDArray[np.float32]
Curve = list[tuple[float, float]]


def rounded(field: Array, step: float) -> Array:
    """A reconstruction that Rust can make bit for bit."""
    return (np.round(field.astype(np.float64) / step) * step).astype(np.float32)


def dssim(original: Array, restored: Array) -> float:
    def labelled(values: Array) -> xr.DataArray:
        axes = {
            "lev": {"positive": "down"},
            "lat": {"units": "degrees_north"},
            "lon": {"units": "degrees_east"},
        }
        coords = {
            name: (name, np.arange(length), attrs)
            for (name, attrs), length in zip(axes.items(), values.shape, strict=True)
        }
        array = xr.DataArray(values, coords, list(axes))
        return array.squeeze(drop=True)

    calcs = ldcpy.Diffcalcs(
        labelled(original), labelled(restored), "cam-fv", ["lat", "lon"], weighted=False
    )
    return float(calcs.get_diff_calc("ssim_fp"))


def dssim_case(name: str, levels: slice, step: float, masks: bool) -> dict[str, Any]:
    field = np.load(f"data/{name}.npy")[levels]
    if masks:
        field = np.where(field == 0, np.float32("nan"), field)
    return {
        "file": f"{name}.npy[{levels.start}:{levels.stop}]",
        "step": step,
        "masks_zeros": masks,
        "dssim": dssim(field, rounded(field, step)),
    }


def error_curves(level: int, step: float) -> dict[str, Any]:
    field = np.load("data/cesm1_T.npy")[level]
    errors = (rounded(field, step).astype(np.float64) - field).astype(np.float64)
    rows = errors[:, :128]
    _, power = periodogram(rows, window="hann", return_onesided=False)
    largest = np.abs(errors).max()
    return {
        "file": f"cesm1_T.npy[{level}]",
        "step": step,
        "histogram": np.histogram(errors / largest, 41, (-1, 1), density=True)[
            0
        ].tolist(),
        "spectrum": power.mean(axis=0)[1:65].tolist(),
        "autocorrelation": [
            np.corrcoef(rows[:, :-lag].ravel(), rows[:, lag:].ravel())[0, 1]
            for lag in range(1, 17)
        ],
    }


def measured(table: str, **wanted: str) -> Curve:
    """Bits for each million values, against quality in decibels."""
    with Path(f"results/real/{table}.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if wanted.items() <= row.items()]

    def quality(row: dict[str, str]) -> float:
        if "psnr" in row:
            return float(row["psnr"])
        return float(-20 * np.log10(float(row["rms_error"])))

    points = {
        round(quality(row), 4): round(1e6 * float(row["bit_rate"])) for row in rows
    }
    return [(rate, level) for level, rate in sorted(points.items())]


def bd_rate_cases() -> list[dict[str, Any]]:
    def psnr(field: str, compressor: str) -> Curve:
        return measured("compression", field=field, compressor=compressor)

    def qoi(name: str, compressor: str) -> Curve:
        return measured(
            "qoi_error", qoi=name, compressor=compressor, region_size="block"
        )

    pairs: list[tuple[Curve, Curve]] = [
        (psnr("T", "sz3"), psnr("T", "zfp")),
        (psnr("CLOUD", "sz3"), psnr("CLOUD", "sperr")),
        (psnr("PRECT", "zfp")[::3], psnr("PRECT", "sperr")[1::2]),
        (psnr("T", "sperr")[::7], psnr("T", "zfp")[:3]),
        (qoi("cloudy_k20", "sz3"), qoi("cloudy_k20", "zfp")),
        # Made up, to turn back at an end and in the middle, as a QoI's error can.
        (
            [(100, 30.0), (110, 40.0), (20, 42.0), (400, 60.0), (410, 70.0)],
            [(90, 25.0), (91, 35.0), (900, 41.0), (700, 55.0), (2000, 75.0)],
        ),
    ]
    return [
        {
            "reference": reference,
            "other": other,
            "bd_rate": bjontegaard.bd_rate(
                *np.transpose(reference),
                *np.transpose(other),
                method="pchip",
                require_matching_points=False,
                min_overlap=0,
            ),
        }
        for reference, other in pairs
    ]


def main() -> None:
    references = {
        "versions": {name: version(name) for name in ["bjontegaard", "ldcpy", "scipy"]},
        "bd_rate": bd_rate_cases(),
        "dssim": [
            dssim_case("cesm1_T", slice(29, 30), 0.25, masks=False),
            dssim_case("cesm1_T", slice(10, 16), 1.0, masks=False),
            dssim_case("cesm1_CLOUD", slice(20, 24), 1 / 64, masks=False),
            dssim_case("cesm1_CLOUD", slice(20, 24), 1 / 64, masks=True),
        ],
        "error_curves": error_curves(29, 2.0),
    }
    Path("tests/data/references.json").write_text(json.dumps(references) + "\n")


if __name__ == "__main__":
    main()
