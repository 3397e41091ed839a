"""Checks statistics, maps and members against NumPy and netCDF4. The argument is the binary."""

import csv
import json
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from runner import run_each

PROJECT = Path(__file__).resolve().parent.parent
os.environ["PATH"] = f"{Path(sys.argv[1]).resolve().parent}:{os.environ['PATH']}"
sys.dont_write_bytecode = True
sys.path.insert(0, str(PROJECT / "examples"))


def topiq(*words: object) -> str:
    command = ["topiq", *map(str, words)]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    assert run.returncode == 0, (command, run.stderr)
    return run.stdout


def store(source: object, name: str, rel: float = 1e-2) -> Any:
    """Compresses a source, and gives its decompressed values."""
    topiq("compress", source, "-c", "sz3", "--rel", rel, "-o", name)
    topiq("decompress", name, "-o", f"{name}.npy")
    return np.load(f"{name}.npy").astype("f8")


def correlation(x: Any, y: Any) -> Any:
    valid = np.isfinite(x + y)
    return np.corrcoef(x[valid], y[valid])[0, 1]


def trend(x: Any, axis: int) -> Any:
    valid = np.isfinite(x)
    return np.polyfit(np.indices(x.shape)[axis][valid], x[valid], 1)[0]


def curl(x: Any, y: Any) -> Any:
    if x.ndim == 1:
        return np.diff(x) - np.diff(y)
    return np.diff(x, axis=0)[..., :-1] - np.diff(y, axis=-1)[:-1]


STATISTICS: dict[str, Callable[[Any, Any, Any], Any]] = {
    "max(x)": lambda x, y, w: np.nanmax(x),
    "min(x * y)": lambda x, y, w: np.nanmin(x * y),
    "median(x)": lambda x, y, w: np.nanmedian(x),
    "quantile(x - mean(x), 0.9)": lambda x, y, w: np.nanquantile(
        x - np.nanmean(x), 0.9
    ),
    "var(x)": lambda x, y, w: np.nanvar(x),
    "std(x + y)": lambda x, y, w: np.nanstd(x + y),
    "corr(x, y)": lambda x, y, w: correlation(x, y),
    "corr(diff(x, 0), y)": lambda x, y, w: correlation(np.diff(x, axis=0), y[:-1]),
    "trend(x, 0)": lambda x, y, w: trend(x, 0),
    "trend(diff(x, -1), -1)": lambda x, y, w: trend(np.diff(x), -1),
    "mean(diff(diff(x, -1), -1)^2)": lambda x, y, w: np.nanmean(np.diff(x, 2) ** 2),
    "max(abs(diff(x, 0) - diff(y, -1)))": lambda x, y, w: np.nanmax(abs(curl(x, y))),
    "sum(diff(x * w, -1)^2)": lambda x, y, w: np.nansum(np.diff(x * w) ** 2),
    "sum(diff(x, -1), w)": lambda x, y, w: np.nansum(np.diff(x) * w[..., :-1]),
    "mean(hypot(x, y))": lambda x, y, w: np.nanmean(np.hypot(x, y)),
    "max(hypot(x * 1e200, w * 1e200) / 1e200)": lambda x, y, w: np.nanmax(
        np.hypot(x, w)
    ),
    "hypot(mean(x), mean(y))": lambda x, y, w: np.hypot(np.nanmean(x), np.nanmean(y)),
    "count(diff(x, 0) > 0)": lambda x, y, w: np.sum(np.diff(x, axis=0) > 0),
}


def statistics_are_numpys_and_their_guarantees_hold() -> None:
    """On synthetic fields of each rank, with and without masks, and on regions with gaps."""
    random = np.random.default_rng(1)
    for shape, masked in [
        ((900,), 0.0),
        ((30, 40), 0.1),
        ((8, 12, 14), 0.0),
        ((7, 6, 6, 9), 0.1),
    ]:
        originals = [random.normal(size=shape).cumsum(-1) for _ in "xy"]
        for name, values in zip("xy", originals):
            values[random.random(shape) < masked] = np.nan
            np.save(f"{name}.original.npy", values)
        np.save("w.npy", weights := 1 + random.random(shape))
        stored = [store(f"{name}.original.npy", name) for name in "xy"]
        picks = [[*range(n - 3, n), *range(1, n - 4)] for n in shape]
        regions = {
            ":": np.s_[:],
            ",".join(f"1:{n - 1}" for n in shape): (np.s_[1:-1],) * len(shape),
            ",".join(f"{n - 3}:{n}+1:{n - 4}" for n in shape): np.ix_(*picks),
        }
        Path("regions").write_text("\n".join(regions))
        flags = ["--field=x=x", "--field=y=y", "--weights=w=w.npy", "--regions=regions"]
        for text, compute in STATISTICS.items():
            lines = topiq("query", text, *flags, "--json").splitlines()
            for answer, cut in zip(
                map(json.loads, lines), regions.values(), strict=True
            ):
                value, truth = (
                    compute(x[cut], y[cut], weights[cut])
                    for x, y in [stored, originals]
                )
                low, high = answer["guaranteed"]
                assert np.isclose(answer["value"], value, 1e-9, 1e-12), (text, answer)
                assert low <= truth <= high, (text, truth, answer)
                is_ranked = text.startswith(("max", "min", "median", "quantile"))
                assert answer["method"] == ("members" if is_ranked else "closed_form")


def maps_keep_their_axes_in_every_format() -> None:
    source = PROJECT / "data/tas_monthly.nc"
    original = netCDF4.Dataset(source)
    truth, values = original["tas"][:].astype("f8"), store(f"{source}:tas", "tas", 1e-3)
    region = ["--field=T=tas", "--region=:,40:70,10:60"]
    cut = np.s_[:, 40:70, 10:60]
    slopes = lambda a: np.polyfit(range(12), a.reshape(12, -1), 1)[0].reshape(30, 50)
    for text, by, compute in [
        ("mean(T)", "lat,lon", lambda a: a.mean(0)),
        ("max(T)", "lon,lat", lambda a: a.max(0).T),
        ("trend(T, time)", "1,2", slopes),
        ("std(T)", "time,lat", lambda a: a.std(2)),
        ("mean(diff(T, lon))", "lat,lon", lambda a: np.diff(a).mean(0)),
    ]:
        for output in ["map.npz", "map.nc", "map.csv"]:
            topiq("query", text, *region, "--by", by, "-o", output)
        arrays, true = np.load("map.npz"), compute(truth[cut])
        assert np.allclose(arrays["value"], compute(values[cut]), 1e-9, 1e-11), text
        assert np.mean((true < arrays["low"]) | (true > arrays["high"])) <= 0.01, text
        assert np.all(
            (arrays["guaranteed_low"] <= true) & (true <= arrays["guaranteed_high"])
        )
        with netCDF4.Dataset("map.nc") as written, open("map.csv") as table:
            rows = list(csv.DictReader(table))
            assert np.array_equal(written["lat"][:], original["lat"][40:70])
            assert written["lat"].units == original["lat"].units
            for name in ["value", "low", "high", "bias", "sigma"]:
                assert np.array_equal(written[name][:], arrays[name])
                assert [float(row[name]) for row in rows] == list(arrays[name].flat)


def months_and_years_group_a_time_axis() -> None:
    """A synthetic series from March 2001 to June 2003, with one masked column."""
    values = np.random.default_rng(2).normal(size=(28, 6, 8))
    values[:, :, 3] = np.nan
    with netCDF4.Dataset("series.nc", "w") as file:
        for name, length in zip(["time", "y", "x"], values.shape):
            file.createDimension(name, length)
        time = file.createVariable("time", "f8", ["time"])
        time.units, time.calendar = "days since 2001-03-01", "360_day"
        time[:] = 15 + 30 * np.arange(28)
        file.createVariable("v", "f8", ["time", "y", "x"])[:] = values
    values, steps = store("series.nc:v", "v"), np.arange(28) + 2

    def by(axes: str) -> Any:
        topiq("query", "mean(v)", "--field=v=v", "--by", axes, "-o", "map.npz")
        return dict(np.load("map.npz"))

    monthly = [np.nanmean(values[steps % 12 == month]) for month in range(12)]
    yearly = [np.nanmean(values[steps // 12 == year]) for year in range(3)]
    assert by("time")["time_units"] == ["days since 2001-03-01"]
    assert np.allclose(by("month")["value"], monthly)
    assert np.allclose(by("year")["value"], yearly)
    both = by("year,month")
    assert list(both["year"]) == [2001, 2002, 2003] and both["month"][0] == 1
    padded = np.pad(np.nanmean(values, (1, 2)), (2, 6), constant_values=np.nan)
    assert np.allclose(both["value"], padded.reshape(3, 12), equal_nan=True)
    assert np.allclose(by("x")["value"], values.mean((0, 1)), equal_nan=True)
    topiq("sample", "v", "--members=2", "-o", "members.nc")
    with netCDF4.Dataset("members.nc") as file:
        assert np.array_equal(file["members"][1].mask, np.isnan(values))


def a_curvilinear_map_has_its_cells_places() -> None:
    """On a synthetic, sheared grid."""
    rows, columns = np.indices((6, 8))
    places = {"lat": 40.0 + rows + 0.25 * columns, "lon": 10.0 + columns - 0.5 * rows}
    with netCDF4.Dataset("grid.nc", "w") as file:
        for name, length in zip("tyx", (5, 6, 8)):
            file.createDimension(name, length)
        for (name, values), point in zip(places.items(), ["north", "east"]):
            file.createVariable(name, "f8", ["y", "x"])[:] = values
            file[name].units = f"degrees_{point}"
        field = file.createVariable("v", "f8", ["t", "y", "x"])
        field[:] = np.random.default_rng(3).normal(size=(5, 6, 8))
        field.coordinates = "lat lon"
    store("grid.nc:v", "v")
    for output in ["map.npz", "map.nc", "map.csv"]:
        topiq("query", "mean(v)", "--field=v=v", "--by=x,y", "-o", output)
    with netCDF4.Dataset("map.nc") as written, open("map.csv") as table:
        lines = list(csv.DictReader(table))
        for name, values in places.items():
            assert np.array_equal(written[name][:], values)
            assert np.array_equal(np.load("map.npz")[name], values.T)
            assert [float(line[name]) for line in lines] == list(values.T.flat)


def members_are_written_with_their_coordinates() -> None:
    source = PROJECT / "data/tas_monthly.nc"
    store(f"{source}:tas", "tas")
    sample = ["sample", "tas", "--members=3", "--seed=5"]
    topiq(*sample, "-o", "whole.npy")
    topiq(*sample, "--region=month=6:8,lat=30:60", "-o", "part.nc")
    with netCDF4.Dataset(source) as original, netCDF4.Dataset("part.nc") as part:
        rows = (original["lat"][:] >= 30) & (original["lat"][:] <= 60)
        members = part["members"]
        assert members.dimensions == ("member", "time", "lat", "lon")
        assert (members.units, members.dtype) == ("K", np.float32)
        assert np.array_equal(members[:], np.load("whole.npy")[:, 5:8][:, :, rows])
        assert np.array_equal(part["lat"][:], original["lat"][:][rows])
        for name in ["time", original["time"].bounds]:
            assert np.array_equal(part[name][:], original[name][5:8])
        assert part["time"].units == original["time"].units
        assert part["time"].calendar == original["time"].calendar


def the_example_brackets_a_real_spectrum() -> None:
    import spectrum

    source = PROJECT / "data/cesm1_T.npy"
    store(source, "T.sz3", 5e-3)
    script = [sys.executable, str(PROJECT / "examples/spectrum.py"), "T.sz3", "T.png"]
    printed = subprocess.run(script, capture_output=True, text=True, check=True).stdout
    found, truth = spectrum.measure("T.sz3"), spectrum.power(np.load(source))
    last, errors = found.last_trusted(), abs(found.compressed / truth - 1)
    assert printed == f"trusted to wavenumber {last} of 72\n" and 5 < last < 72
    assert np.mean((found.low <= truth) & (truth <= found.high)) >= 0.95
    assert errors[:last].max() <= 0.1 < errors[last:].max()
    assert Path("T.png").read_bytes().startswith(b"\x89PNG")


if __name__ == "__main__":
    tests = [
        statistics_are_numpys_and_their_guarantees_hold,
        maps_keep_their_axes_in_every_format,
        months_and_years_group_a_time_axis,
        a_curvilinear_map_has_its_cells_places,
        members_are_written_with_their_coordinates,
        the_example_brackets_a_real_spectrum,
    ]
    run_each("numpy", tests)
