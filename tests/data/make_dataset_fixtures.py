"""Writes the synthetic files of tests/suite/datasets.rs. Run it in tests/data."""

from pathlib import Path

import netCDF4
import numpy as np

FOLDER = Path("dataset")


def every_type(name: str, is_classic: bool) -> None:
    with netCDF4.Dataset(
        FOLDER / name, "w", format="NETCDF3_64BIT_DATA" if is_classic else "NETCDF4"
    ) as file:
        file.title = "synthetic"
        file.createDimension("time", None)
        file.createDimension("x", 3)
        file.createVariable("big", "i8", ("time", "x"))[:] = 2**62 + np.arange(
            6
        ).reshape(2, 3)
        file.createVariable("letters", "S1", ("time", "x"))[:] = [
            [b"a", b"b", b"\0"],
            [b"c", b"\xe9", b"e"],
        ]
        file.createVariable("scalar", "u8", ())[...] = 2**64 - 3
        packed = file.createVariable("packed", "i2", ("time", "x"), fill_value=-1)
        packed[:] = [[0, 2, -1], [4, 6, 8]]
        packed.scale_factor = np.float32(0.5)
        packed.serial = np.int64(2**62 + 1)
        if is_classic:
            return
        file.createVariable("names", str, ("x",))[:] = np.array(
            ["Åre", "", "Oslo"], object
        )
        inner = file.createGroup("inner")
        inner.setncattr_string("note", "a string")
        inner.createVariable("ragged", file.createVLType(np.int32, "list"), ("x",))
        pair = file.createCompoundType(np.dtype([("a", "f4"), ("b", "i4")]), "pair")
        file.createVariable("pairs", pair, ("x",))


def part(name: str, year: int, scale: float) -> None:
    with netCDF4.Dataset(FOLDER / name, "w", format="NETCDF3_CLASSIC") as file:
        file.year = np.int32(year)
        for dimension, length in [("time", None), ("x", 3), ("ends", 2)]:
            file.createDimension(dimension, length)
        time = file.createVariable("time", "i4", ("time",))
        time[:] = [0, 183]
        time.units, time.calendar, time.bounds = (
            f"days since {year}-01-01",
            "noleap",
            "edges",
        )
        file.createVariable("edges", "f8", ("time", "ends"))[:] = [[0, 183], [183, 365]]
        file.createVariable("height", "f4", ("x",))[:] = [1, 2, year]
        file.createVariable("plain", "f4", ("time", "x"), fill_value=-9)[:] = [
            [year, 1, -9],
            [2, 3, 4],
        ]
        packed = file.createVariable("packed", "i2", ("time", "x"), fill_value=-1)
        packed[:] = [[2, 4, -1], [6, 8, 10]]
        packed.scale_factor = np.float32(scale)
        file.createVariable(f"only_{year}", "f4", ("time",))[:] = [0, 1]


FOLDER.mkdir(exist_ok=True)
every_type("types3.nc", is_classic=True)
every_type("types4.nc", is_classic=False)
part("part_a.nc", 2002, 0.25)
part("part_b.nc", 2001, 0.5)
