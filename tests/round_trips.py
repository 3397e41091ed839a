"""Checks that NetCDF to store to NetCDF keeps a dataset, as netCDF4, xarray and ncdump see it.

The first argument is the binary. Any others are more NetCDF files to try.
"""

import json
import subprocess
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from runner import run_each

PROJECT = Path(__file__).resolve().parent.parent
BINARY = Path(sys.argv[1]).resolve()
OTHERS = [Path(name).resolve() for name in sys.argv[2:]]
INTEGERS = ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"]
# What changes when a packed variable becomes floats.
PACKING = {"scale_factor", "add_offset", "_Unsigned", "_FillValue", "missing_value"}
PACKING |= {"valid_range", "valid_min", "valid_max"}
warnings.simplefilter("ignore")


def run(*words: object) -> str:
    command = list(map(str, words))
    done = subprocess.run(command, capture_output=True, check=False)
    assert done.returncode == 0, (command, done.stderr)
    return done.stdout.decode(errors="replace")


def topiq(*words: object) -> str:
    return run(BINARY, *words)


def refused(cause: str, *words: object) -> None:
    command = [str(BINARY), *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 1 and cause in done.stderr, (command, done.stderr)


def waves(*shape: int) -> Any:
    """A synthetic field."""
    axes = np.indices(shape)
    return 280 + 10 * sum(
        np.sin(axis / (3 + number)) for number, axis in enumerate(axes)
    )


def add(group: Any, name: str, kind: Any, dims: str, values: Any, **attrs: Any) -> None:
    fill = attrs.pop("_FillValue", None)
    variable = group.createVariable(name, kind, dims.split(), fill_value=fill)
    variable.set_auto_maskandscale(False)
    variable.setncatts(attrs)
    variable[...] = values


def write_classic(
    file: Any, days: Any = range(5), units: str = "days since 2000-01-01"
) -> None:
    """What NetCDF-3 can hold too."""
    for name, length in {
        "time": None,
        "lat": 30,
        "lon": 41,
        "ends": 2,
        "letters": 3,
    }.items():
        file.createDimension(name, length)
    file.setncatts(
        {"title": "Synthetic, at 20 °C", "empty": "", "ratio": np.float32(0.1)}
    )
    days = np.array(days)
    field = waves(len(days), 30, 41)
    holes = field > 295
    kind = "i8" if file.data_model == "NETCDF4" else "i4"
    add(
        file,
        "time",
        kind,
        "time",
        days,
        units=units,
        calendar="noleap",
        bounds="time_bnds",
    )
    add(file, "time_bnds", "f8", "time ends", np.stack([days, days + 1], 1))
    add(file, "lat", "f4", "lat", np.linspace(-58, 58, 30), units="degrees_north")
    add(file, "lon", "f8", "lon", np.arange(41) / 7, units="degrees_east")
    add(file, "height", "f8", "", 2.0, units="m")
    add(file, "crs", "i4", "", 0, grid_mapping_name="latitude_longitude")
    add(file, "area", "f4", "lat lon", waves(30, 41), units="m2")
    add(file, "orography", "f4", "lat lon", waves(30, 41), units="m")
    add(file, "label", "S1", "time letters", np.full((len(days), 3), b"a"))
    on = "time lat lon"
    links = {
        "coordinates": "height",
        "grid_mapping": "crs",
        "cell_measures": "area: area",
    }
    add(
        file,
        "tas",
        "f4",
        on,
        np.where(holes, 1e20, field),
        _FillValue=1e20,
        units="K",
        **links,
    )
    add(
        file,
        "sst",
        "f8",
        on,
        np.where(holes, np.nan, field),
        _FillValue=np.nan,
        limit=np.inf,
    )
    add(
        file,
        "soil",
        "f4",
        on,
        np.where(holes, -999, field),
        missing_value=np.float32(-999),
    )
    add(file, "count", "i2", on, np.where(holes, -1, field), _FillValue=-1)
    add(
        file,
        "quality",
        "f4",
        on,
        holes,
        flag_values=np.array([0, 1], "f4"),
        flag_meanings="ok bad",
    )
    packing = {"scale_factor": np.float32(0.01), "add_offset": np.float32(280)}
    packed = np.where(holes, -32767, (field - 280) * 100)
    limits = np.array([-9000, 9000], "i2")
    add(
        file,
        "packed",
        "i2",
        on,
        packed,
        _FillValue=-32767,
        valid_range=limits,
        **packing,
    )


def write_modern(file: Any) -> None:
    """What needs NetCDF-4."""
    write_classic(file)
    file.setncattr_string("one_string", "é")
    file.setncattr_string("strings", ["a", "", "b c"])
    for kind in INTEGERS:
        ends = np.array([np.iinfo(kind).min, np.iinfo(kind).max], kind)
        file.setncatts({f"{kind}_ends": ends, f"{kind}_one": ends[1]})
        add(file, f"of_{kind}", kind, "ends", ends)
    names = np.array(
        [f"station {'é' * number}" if number else "" for number in range(30)], object
    )
    add(file, "name", str, "lat", names)
    add(file, "letters", "f4", "ends", [1, 2])
    add(file, "series", "f8", "lat time", waves(30, 5)[:, :5], _FillValue=np.nan)
    ocean = file.createGroup("ocean")
    ocean.setncatts({"levels": np.int16(4), "unknown": np.nan})
    ocean.createDimension("depth", None)
    add(ocean, "depth", "f4", "depth", [5, 15, 30, 60], units="m")
    add(ocean, "salt", "f4", "time depth lat lon", waves(5, 4, 30, 41))
    deep = ocean.createGroup("deep")
    deep.createDimension("lat", 50)
    add(deep, "flow", "f8", "lat lon", waves(50, 41))
    file.createGroup("notes").author = "nobody"


def groups(group: Any) -> Iterator[Any]:
    yield group
    for inner in group.groups.values():
        yield from groups(inner)


def attributes(owner: Any, without: set[str]) -> dict[str, Any]:
    found = {
        name: np.asarray(owner.getncattr(name))
        for name in set(owner.ncattrs()) - without
    }
    return {
        name: (value.dtype, value.shape, value.tobytes())
        for name, value in found.items()
    }


def header(path: object) -> list[str]:
    return sorted(line.strip() for line in run("ncdump", "-h", path).splitlines()[1:])


def assert_near(was: Any, now: Any, bound: float, name: str) -> None:
    """The same cells are missing, and the others are within the bound."""
    was, now = (np.ma.masked_invalid(values).astype(float) for values in (was, now))
    assert np.array_equal(np.ma.getmaskarray(was), np.ma.getmaskarray(now)), name
    assert abs(was - now).filled(0).max() <= bound, name


def assert_kept(source: Path, store: str) -> dict[str, float]:
    """Compares the source with what the store gives back, and returns the lossy variables' bounds."""
    topiq("decompress", store, "-o", "back.nc")
    topiq("decompress", store, "-o", "back.zarr")
    arrays = json.loads(topiq("info", store, "--json"))["arrays"]
    bounds = {
        array["name"]: array["abs_bound"] for array in arrays if "abs_bound" in array
    }
    unpacked = []
    with netCDF4.Dataset(source) as old, netCDF4.Dataset("back.nc") as new:
        assert {group.path for group in groups(old)} == {
            group.path for group in groups(new)
        }
        for group in groups(old):
            twin = new[group.path] if group.parent else new
            assert attributes(group, set()) == attributes(twin, set()), group.path
            assert set(group.variables) == set(twin.variables)
            for name, was in group.variables.items():
                now, path = twin[name], f"{group.path}/{name}".lstrip("/")
                is_unpacked = path in bounds and not set(was.ncattrs()).isdisjoint(
                    ["scale_factor", "add_offset"]
                )
                skipped = PACKING if is_unpacked else set()
                assert attributes(was, skipped) == attributes(now, skipped), path
                assert (was.dimensions, was.shape) == (now.dimensions, now.shape), path
                if is_unpacked:
                    unpacked.append(name)
                    # netCDF4 unpacks in single precision, and topiq rounds only once.
                    bounds[path] += 2 * float(np.spacing(abs(was[...]).max()))
                if path in bounds:
                    assert_near(was[...], now[...], bounds[path], path)
                else:
                    was.set_auto_maskandscale(False)
                    now.set_auto_maskandscale(False)
                    np.testing.assert_array_equal(was[...], now[...], path, strict=True)
        paths = [group.path for group in groups(old)]

    def changes(line: str) -> bool:
        of_packing = any(
            f"{name}:{key} " in line for name in unpacked for key in PACKING
        )
        return of_packing or any(f" {name}(" in line for name in unpacked)

    was_dumped, now_dumped = (
        [line for line in header(file) if not changes(line)]
        for file in (source, "back.nc")
    )
    assert was_dumped == now_dumped, set(was_dumped) ^ set(now_dumped)
    for path in paths:
        assert_xarray_agrees(source, path, bounds)
    return bounds


def assert_xarray_agrees(source: Path, group: str, bounds: dict[str, float]) -> None:
    with (
        xr.open_dataset(source, group=group) as was,
        xr.open_dataset("back.nc", group=group) as now,
    ):
        plain = xr.open_zarr("back.zarr", group=group, chunks=None, consolidated=True)
        lossy = {
            name: bounds.get(f"{group}/{name}".lstrip("/")) for name in was.data_vars
        }
        lossy = {name: bound for name, bound in lossy.items() if bound is not None}
        xr.testing.assert_identical(was.drop_vars(lossy), now.drop_vars(lossy))
        # JSON has no single precision, so xarray unpacks integers from Zarr in double.
        packed = [name for name in now if "scale_factor" in now[name].encoding]
        xr.testing.assert_equal(now.drop_vars(packed), plain.drop_vars(packed))
        xr.testing.assert_allclose(now[packed], plain[packed], rtol=2e-7)
        for name, bound in lossy.items():
            assert_near(was[name].values, now[name].values, bound or 0.0, str(name))
            assert (
                set(was[name].attrs)
                == set(now[name].attrs)
                == set(plain[name].attrs) - {"_nc_types"}
            )


def create(name: str, model: str = "NETCDF4", **times: Any) -> Path:
    with netCDF4.Dataset(name, "w", format=model) as file:  # type: ignore[arg-type]
        write_classic(file, **times)
    return Path(name)


def compress(*words: object) -> str:
    return topiq("compress", *words, "-c", "zfp", "--rel", "1e-3", "-o", "s.zarr")


def netcdf3_comes_back_as_it_was() -> None:
    source = create("a.nc", "NETCDF3_CLASSIC")
    compress(source, "--abs", "tas=0.5", "--chunk", "2x16x16")
    bounds = assert_kept(source, "s.zarr")
    assert (
        set(bounds) == {"tas", "sst", "soil", "packed", "orography"}
        and bounds["tas"] == 0.5
    )
    with netCDF4.Dataset("back.nc") as file:
        assert file.data_model == "NETCDF3_64BIT_OFFSET"
        np.testing.assert_allclose(file["packed"].valid_range, [190, 370], rtol=1e-6)
    compress(source, "--exact", "packed,sst")
    assert set(assert_kept(source, "s.zarr")) == {"tas", "soil", "orography"}


def netcdf4_comes_back_as_it_was_and_can_be_extended() -> None:
    with netCDF4.Dataset("a.nc", "w") as file:
        write_modern(file)
    compress("a.nc")
    assert {"ocean/salt", "ocean/deep/flow"} < set(assert_kept(Path("a.nc"), "s.zarr"))
    with netCDF4.Dataset("back.nc", "a") as file:
        before = file["sst"][:]
        file["sst"][5] = 1.0
        file.note = "added"
        add(file, "more", "f4", "time", np.arange(6))
    with netCDF4.Dataset("back.nc") as file:
        assert_near(file["sst"][:5], before, 0, "sst")
        assert (file["sst"][5] == 1).all() and file["tas"][5].mask.all()


def many_chunks_strings_and_long_text_reach_netcdf4() -> None:
    counts = np.arange(70 * 2**17).reshape(70, -1)
    names = np.array([str(number) for number in range(70_000)], object)
    with netCDF4.Dataset("a.nc", "w") as file:
        for name, length in {
            "step": None,
            "cell": 2**17,
            "station": len(names),
        }.items():
            file.createDimension(name, length)
        file.history = "long " * 20_000
        add(file, "count", "i8", "step cell", counts)
        add(file, "name", str, "station", names)
    compress("a.nc")
    topiq("decompress", "s.zarr", "-o", "back.nc")
    with netCDF4.Dataset("back.nc") as file:
        assert np.array_equal(file["count"][:], counts) and np.array_equal(
            file["name"][:], names
        )
        assert file.history == "long " * 20_000


def real_files_come_back_as_they_were() -> None:
    for source in [PROJECT / "data/tas_monthly.nc", *OTHERS]:
        compress(source)
        assert_kept(source, "s.zarr")


def no_cell_changes_its_mask_by_a_valid_range_or_an_unwritten_record() -> None:
    with netCDF4.Dataset("a.nc", "w") as file:
        for name, length in {"time": None, "y": 30, "x": 41}.items():
            file.createDimension(name, length)
        cloud = np.clip((waves(5, 30, 41) - 275) / 10, 0, 1)
        limits = np.float32([0, 1])
        add(file, "cloud", "f4", "time y x", cloud, valid_range=limits)
        file.createVariable("short", "f4", ("time", "x"), fill_value=False)[:3] = 1
    topiq("compress", "a.nc", "-c", "zfp", "--rel", "1e-2", "-o", "s.zarr")
    topiq("decompress", "s.zarr", "-o", "back.nc")
    with netCDF4.Dataset("back.nc") as back:
        assert_near(cloud, back["cloud"][...], 0.01, "cloud")
        assert back["short"][...].mask.sum() == 2 * 41


def days_of(name: str, first: int, values: Any, **attrs: Any) -> None:
    """Two days of `x`, beside a larger variable that only this file has."""
    with netCDF4.Dataset(name, "w") as file:
        for dimension, length in {"time": None, "y": 30, "z": 41, "w": 2}.items():
            file.createDimension(dimension, length)
        add(file, "time", "f8", "time", [first, first + 1], units="days since 2000-1-1")
        add(file, "x", "f4", "time y z", values, **attrs)
        add(file, f"only{first}", "f4", "time y z w", waves(2, 30, 41, 2))


def what_would_go_wrong_in_silence_is_named() -> None:
    values, sz3 = waves(2, 30, 41), ["-c", "sz3", "--abs", "0.1"]
    days_of("a.nc", 0, values, _FillValue=0, valid_max=np.float32(280))
    days_of("b.nc", 2, np.where(values > 280, values, 0), _FillValue=-999)
    topiq("compress", "?.nc:x", *sz3, "-o", "series.zarr")
    command = [str(BINARY), "compress", "a.nc:x", *sz3, "-o", "s.zarr"]
    warned = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "outside its valid range" in warned
    refused("marks a missing one", "compress", "b.nc:x", "--append", "-o", "s.zarr")
    Path("s.zarr/time/c/0").unlink()
    refused("time/c/0 is missing", "query", "mean(x)", "--field", "x=s.zarr")


def chosen_variables_bring_what_they_need() -> None:
    compress(f"{create('a.nc')}:tas,count")
    topiq("decompress", "s.zarr", "-o", "back.nc")
    topiq("decompress", "s.zarr:count", "-o", "count.nc")
    axes = {"time", "time_bnds", "lat", "lon"}
    with netCDF4.Dataset("back.nc") as both, netCDF4.Dataset("count.nc") as one:
        assert set(both.variables) == axes | {"tas", "count", "height", "crs", "area"}
        assert set(one.variables) == axes | {"count"}


def a_slice_keeps_its_coordinates_in_a_store_and_in_one_file() -> None:
    source = PROJECT / "data/tas_monthly.nc"
    for packed in ["t.zarr", "tas.zfp"]:
        sliced = f"{source}:tas[6, 10:20+40:70]"
        topiq("compress", sliced, "-c", "zfp", "--abs", "0.1", "-o", packed)
        topiq("decompress", packed, "-o", "back.nc")
        with xr.open_dataset(source) as whole, xr.open_dataset("back.nc") as now:
            was = whole.isel(time=6, lat=np.r_[10:20, 40:70])
            assert_near(was.tas.values, now.tas.values, 0.1, packed)
            for name in [
                "lat",
                "lon",
                "lat_bnds",
                *(["time"] if packed == "t.zarr" else []),
            ]:
                assert np.array_equal(was[name], now[name]), (packed, name)
            assert now.tas.units == "K" and ("time" in now.coords) == (
                packed == "t.zarr"
            )


def an_archives_integers_are_exact_and_its_text_is_left_out() -> None:
    labels = np.arange(1200, dtype="i4").reshape(30, 40) * 1001
    np.savez("a.npz", field=waves(30, 40), labels=labels, note="text")
    compress("a.npz")
    topiq("decompress", "s.zarr", "-o", "back.nc")
    with netCDF4.Dataset("back.nc") as file:
        assert set(file.variables) == {"field", "labels"}
        assert np.array_equal(file["labels"][:], labels)
        assert_near(waves(30, 40), file["field"][:], 0.04, "field")


def appended_steps_are_counted_in_the_stores_units() -> None:
    first = create("a.nc")
    later = create("b.nc", days=[0, 24, 48], units="hours since 2000-01-06")
    compress(first, "--chunk", "2x16x16")
    topiq("compress", later, "--append", "-o", "s.zarr")
    topiq("decompress", "s.zarr", "-o", "back.nc")
    arrays = json.loads(topiq("info", "s.zarr", "--json"))["arrays"]
    with (
        xr.open_dataset(first) as a,
        xr.open_dataset(later) as b,
        xr.open_dataset("back.nc") as now,
    ):
        was = xr.concat(
            [a, b], "time", data_vars="minimal", coords="minimal", compat="equals"
        )
        assert len(now.time) == 8
        for array in arrays:
            name = array["name"]
            if "abs_bound" in array:
                assert_near(
                    was[name].values, now[name].values, array["abs_bound"] + 1e-4, name
                )
            else:
                assert np.array_equal(
                    was[name], now[name], equal_nan=name == "count"
                ), name


def steps_that_do_not_continue_a_store_are_refused() -> None:
    compress(create("a.nc"))
    before = topiq("info", "s.zarr", "--json")
    append = ["compress", "--append", "-o", "s.zarr"]
    refused(
        "cannot hold the new times",
        *append,
        create("b.nc", units="hours since 2001-01-01"),
    )
    refused("precede", *append, create("b.nc", units="days since 1990-01-01"))
    refused("do not increase", *append, create("b.nc", days=[7, 6]))
    changes = [
        ("lat", "does not change in time", lambda it: it.__setitem__(0, -60)),
        ("orography", "does not change in time", lambda it: it.__setitem__((0, 0), 0)),
        (
            "tas",
            "units are K, and the new ones degC",
            lambda it: it.setncattr("units", "degC"),
        ),
        ("time", "calendar", lambda it: it.setncattr("calendar", "360_day")),
        ("count", "packed otherwise", lambda it: it.setncattr("scale_factor", 2.0)),
    ]
    for name, cause, change in changes:
        with netCDF4.Dataset(create("b.nc", days=[5, 6]), "a") as file:
            change(file[name])  # type: ignore[no-untyped-call]
        refused(cause, *append, "b.nc")
    refused("lack its variable", *append, f"{create('b.nc', days=[5, 6])}:tas")
    assert (
        topiq("info", "s.zarr", "--json") == before
        and not Path("s.zarr.partial").exists()
    )


if __name__ == "__main__":
    tests = [
        netcdf3_comes_back_as_it_was,
        netcdf4_comes_back_as_it_was_and_can_be_extended,
        many_chunks_strings_and_long_text_reach_netcdf4,
        real_files_come_back_as_they_were,
        no_cell_changes_its_mask_by_a_valid_range_or_an_unwritten_record,
        what_would_go_wrong_in_silence_is_named,
        chosen_variables_bring_what_they_need,
        a_slice_keeps_its_coordinates_in_a_store_and_in_one_file,
        an_archives_integers_are_exact_and_its_text_is_left_out,
        appended_steps_are_counted_in_the_stores_units,
        steps_that_do_not_continue_a_store_are_refused,
    ]
    run_each("round trips", tests)
