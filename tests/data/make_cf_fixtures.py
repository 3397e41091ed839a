"""Writes the files of cf/ that `__main__` names, and prints answers that the tests expect."""

from pathlib import Path

import h5py
import netCDF4
import numpy as np

HERE = Path(__file__).parent / "cf"
NORTH, EAST = {"units": "degrees_north"}, {"units": "degrees_east"}
MONTHS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


def add(file, name, axes, values, dtype="f8", **attributes):
    values = np.asarray(values)
    for axis, length in zip(axes.split(), values.shape, strict=True):
        if axis not in file.dimensions:
            file.createDimension(axis, length)
    variable = file.createVariable(name, dtype, axes.split())
    variable[:] = values
    variable.setncatts(attributes)


def axis(file, name, values, bounds=None, bounds_units=None, **attributes):
    """An axis, and `on_NAME`, which holds each cell's index."""
    if bounds is not None:
        key = attributes.pop("key", "bounds")
        attributes[key] = f"{name}_b"
        axes = f"{name} two" if len(bounds) == len(values) else f"two {name}"
        add(
            file,
            f"{name}_b",
            axes,
            bounds,
            **({"units": bounds_units} if bounds_units else {}),
        )
    add(file, name, name, values, **attributes)
    add(file, f"on_{name}", name, range(len(values)), "f4")


def axes(file):
    for number, units in enumerate([
        "hours since 1-JAN-2001 00:00:00",
        "hrs after 2001-01-01_00:00:00",
        "hours since 20001231T180000-0600",
        "HOURS SINCE 2001/1/1 12:00 AM UTC",
        "h @ 2001-01-01Z",
        "hours since 2001-01-01 00:00 EST",
    ]):  # fmt: skip
        axis(file, f"epoch{number}", range(0, 96, 6), units=units)
    days = {"units": "days since 2001-01-01", "calendar": "365_days"}
    pairs = np.stack([MONTHS[:-1], MONTHS[1:]], axis=1)
    axis(file, "transposed", MONTHS[1:], pairs.T, **days)
    years = pairs + [0, 29 * 365]
    axis(file, "normals", years.mean(axis=1), years, key="climatology", **days)
    axis(file, "skipped", np.delete(MONTHS[:-1], 5), **days)
    axis(file, "februaries", [45, 410, 775], **days)
    axis(file, "stamp_time", [2001010100, 2001010106, 2001010112])
    axis(file, "height", [1, 5], [[0, 2000], [2000, 9000]], "m", units="km")
    axis(file, "flipped", [60, 10, -40], [[-90, -10], [-10, 30], [30, 90]], **NORTH)
    axis(file, "row", [-30, 30], units="degrees", standard_name="latitude")
    axis(file, "seam", [0, 90, 225], [[330, 30], [30, 150], [150, 330]], **EAST)
    add(file, "on_row_seam", "row seam", [[0, 1, 2]] * 2, "f4")
    axis(file, "latitude", [0, 10, 20], units="km")


def weights(file):
    add(file, "seam_by_row", "seam row", [[1, 0], [0, 0], [0, 3]])
    axis(file, "turned", [-135, 0, 90], **EAST)
    axis(file, "elsewhere", [10, 100, 235], **EAST)


def grids(file):
    row, column = np.indices((6, 8))
    north, east = 20 + 8 * row + column, 350 + 5 * column - row
    add(file, "XLAT", "Time y x", [north] * 2, "f4", **NORTH)
    add(file, "XLONG", "Time y x", [(east + 180) % 360 - 180] * 2, "f4", **EAST)
    add(file, "XTIME", "Time", [0, 1440], units="minutes since 2001-01-01")
    values, placed = [north, 2 * north], {"coordinates": "XLONG XLAT XTIME"}
    add(file, "wrf", "Time y x", values, "f4", **placed)
    add(file, "sizes", "x y", (1 + row).T)
    add(
        file,
        "measured",
        "Time y x",
        values,
        "f4",
        cell_measures="area: sizes",
        **placed,
    )
    inside = (north >= 30) & (north <= 50) & (east >= 355) & (east <= 370)
    print("inside:", inside.sum(), north[inside].mean())
    print("measured inside:", np.average(north[inside], weights=(1 + row)[inside]))
    print("wrf:", np.average(north, weights=np.cos(np.radians(north))))

    add(file, "halo_lat", "band ring", [[0] * 5, [10] * 5], **NORTH)
    add(file, "halo_lon", "band ring", [range(0, 361, 90)] * 2, **EAST)
    add(file, "halo", "band ring", np.eye(2, 5), "f4", coordinates="halo_lat halo_lon")

    # Triangles from the equator to the pole, 30, 90 and 120 degrees wide.
    radians = {"units": "radian"}
    add(
        file,
        "clat",
        "cell",
        np.radians([30] * 3),
        bounds="clat_b",
        standard_name="latitude",
        **radians,
    )
    add(
        file,
        "clon",
        "cell",
        np.radians([15, 75, 180]),
        bounds="clon_b",
        standard_name="longitude",
        **radians,
    )
    add(file, "clat_b", "cell corner", np.radians([[0, 0, 90]] * 3))
    add(
        file,
        "clon_b",
        "cell corner",
        np.radians([[0, 30, 0], [30, 120, 0], [120, 240, 0]]),
    )
    add(file, "icon", "cell", [0, 1, 2], "f4", coordinates="clon clat")

    axis(file, "rlat", [-10, 0, 10], units="degrees", standard_name="grid_latitude")
    axis(file, "rlon", [-10, 0, 10], units="degrees", standard_name="grid_longitude")
    add(
        file,
        "pole",
        "",
        0,
        grid_north_pole_latitude=40.0,
        grid_north_pole_longitude=-170.0,
    )
    add(
        file,
        "rotated",
        "rlat rlon",
        np.arange(9).reshape(3, 3),
        "f4",
        grid_mapping="pole",
    )


def markers(file):
    add(
        file,
        "twin",
        "four",
        [1, 3, -99.9, 1e20],
        missing_value=np.float32([-99.9, 1e20]),
    )
    add(
        file,
        "unpacked_range",
        "four",
        [0, 2, 4, 50],
        "i2",
        scale_factor=0.5,
        valid_max=np.float32(2),
    )
    add(
        file,
        "midrange",
        "four",
        [32766, -32768, -32767, -32766],
        "i2",
        _Unsigned="true",
    )


def labels(file):
    axis(file, "month", range(1, 13))
    axis(file, "member", [1, 3, 5])
    axis(file, "buoy", [72, 3, 51, 10, 900])
    years = 365 * np.array([[0, 1], [1, 2]])
    days = {"units": "days since 2001-01-01", "calendar": "noleap"}
    axis(file, "annual", years.mean(axis=1), years, **days)
    add(file, "north", "station", [10, 50, -60], **NORTH)
    add(file, "east", "station", [5, 100.04, 200], **EAST)
    add(file, "gauges", "station", range(3), coordinates="north east")


def alignment(file):
    """Fields, and weights for them. Those named `on_` are each cell's index."""
    days = {"units": "days since 2001-01-01"}
    axis(file, "lat", [-30, -10, 10, 30], **NORTH)
    axis(file, "northern", [30, 10], **NORTH)
    axis(file, "wrapped", [0, 30, 330], **EAST)
    add(file, "band", "lat wrapped", [[0, 3, 0]] * 4)
    axis(file, "time", MONTHS[:4], **days)
    axis(file, "backward", MONTHS[3::-1] + 15, calendar="noleap", **days)
    axis(file, "later", MONTHS[2:6] + 15, **days)
    axis(file, "daily", range(4), **days)
    add(file, "by_date", "date", range(4))
    add(file, "by_run", "run", range(4))
    row, column = np.indices((2, 3))
    for name, north in [("here", row + column), ("there", 1 - row + column)]:
        add(file, f"{name}_lat", "y x", north, **NORTH)
        add(file, f"{name}_lon", "y x", column - row, **EAST)
        add(file, name, "y x", 1 + row, coordinates=f"{name}_lat {name}_lon")
    add(file, "here_turned", "x y", (1 + row).T, coordinates="here_lat here_lon")
    member, step = np.indices((2, 4, 2, 2, 2))[:2]
    add(file, "ensemble", "y time a b c", 10 * member + step)
    add(file, "one_level", "y time one b c", step[:, :, :1])


def one_step(file, month):
    """A month's mean whose time is a scalar, as xarray and Iris write a step."""
    units = f"days since 2001-{month}-01"
    add(file, "time", "", 15, units=units, bounds="time_b")
    add(file, "time_b", "two", [0, MONTHS[month] - MONTHS[month - 1]])
    add(file, "v", "x", [month, 10 * month], coordinates="time")


if __name__ == "__main__":
    with netCDF4.Dataset(HERE / "labels.nc", "w", format="NETCDF3_CLASSIC") as file:
        labels(file)
    with netCDF4.Dataset(HERE / "aligned.nc", "w", format="NETCDF3_CLASSIC") as file:
        alignment(file)
    for month in (9, 10, 12):
        path = HERE / f"step_{month}.nc"
        with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
            one_step(file, month)
    with h5py.File(HERE / "bare.h5", "w") as file:
        file["oblong"], file["lat"] = np.zeros((2, 3)), [-10.0, 10.0]
        file["lon"] = [0.0, 10.0, 20.0]
        file["square/v"], file["square/lat"] = np.zeros((3, 3)), [-10.0, 0.0, 10.0]
    with netCDF4.Dataset(HERE / "variants.nc", "w", format="NETCDF3_CLASSIC") as file:
        for part in (axes, weights, grids, markers):
            part(file)
    with netCDF4.Dataset(HERE / "long.nc", "w") as file:
        file.createDimension("time", 100_000)
        steps = np.arange(100_000)
        file.createVariable("time", "f8", ("time",), zlib=True)[:] = steps / 4
        file["time"].units = "days since 1950-01-01"
        file.createVariable("v", "f4", ("time",), zlib=True)[:] = (
            np.sin(steps % 997) + steps // 9970
        )
