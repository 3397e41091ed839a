"""Writes the files in hdf5/ and series/ whose values follow from a formula.

It needs numpy, netCDF4, h5py and hdf5plugin. The tests read the files and do not run this.
"""

import os
from pathlib import Path

import h5py
import hdf5plugin
import netCDF4
import numpy as np

RAMP = np.arange(24).reshape(2, 3, 4)


def filters() -> None:
    saw = (np.arange(3 * 1237) % 97).reshape(3, 1237).astype("f4")
    settings = {
        "zstd": hdf5plugin.Zstd(),
        "bzip2": hdf5plugin.BZip2(),
        "lz4": hdf5plugin.LZ4(nbytes=4096),
        "lzf": {"compression": "lzf", "shuffle": True, "fletcher32": True},
        "zfp": hdf5plugin.Zfp(reversible=True),
        "bitshuffle_lz4": hdf5plugin.Bitshuffle(cname="lz4"),
        "bitshuffle_zstd": hdf5plugin.Bitshuffle(cname="zstd"),
        "bitshuffle_plain": hdf5plugin.Bitshuffle(cname="none"),
    }
    for index, codec in enumerate(
        ["blosclz", "lz4", "lz4hc", "snappy", "zlib", "zstd"]
    ):
        settings[f"blosc_{codec}"] = hdf5plugin.Blosc(
            cname=codec, shuffle=(index + 1) % 3
        )
    with h5py.File("hdf5/filters.h5", "w", libver="latest") as file:
        for name, setting in settings.items():
            chunks = (2, 1240) if "blosc" in name else (3, 1237)
            file.create_dataset(
                name, data=saw, chunks=chunks, maxshape=(None, 1240), **setting
            )


def types() -> None:
    signed = h5py.h5t.STD_I32BE.copy()
    signed.set_precision(11)
    signed.set_offset(5)
    brain = h5py.h5t.IEEE_F32LE.copy()
    brain.set_fields(15, 7, 8, 0, 7)
    brain.set_precision(16)
    brain.set_size(2)
    shifted = h5py.h5t.IEEE_F32BE.copy()
    shifted.set_fields(26, 20, 6, 7, 13)
    shifted.set_offset(7)
    shifted.set_precision(20)
    shifted.set_size(4)
    shifted.set_ebias(31)
    with h5py.File("hdf5/types.h5", "w") as file:
        file["committed"] = np.dtype(">i2")
        file.create_dataset("shared", data=RAMP - 12, dtype=file["committed"])
        for name, dtype in {"half": ">f2", "long": np.longdouble}.items():
            file[name] = (RAMP - 12).astype(dtype)
        for name, kind in {
            "signed": signed,
            "brain": brain,
            "shifted": shifted,
        }.items():
            h5py.h5d.create(
                file.id, name.encode(), kind, h5py.h5s.create_simple(RAMP.shape)
            )
            file[name][...] = RAMP - 12.0
        file["complex"] = RAMP * 1j


def links() -> None:
    os.chdir("hdf5")
    with h5py.File("part.h5", "w", userblock_size=16384) as file:
        file["ramp"] = RAMP.astype("f4")
        file["flat"] = RAMP.ravel().astype("i2")
    for name, version in [("links.h5", "earliest"), ("links_latest.h5", "latest")]:
        with h5py.File(name, "w", libver=version) as file:
            file["group/ramp"] = RAMP
            file["group/hard_loop"] = file["group"]
            file["group/soft_loop"] = h5py.SoftLink("/")
            file["itself"] = h5py.SoftLink("/itself")
            file["linked"] = h5py.ExternalLink("part.h5", "ramp")
            file["moved"] = h5py.ExternalLink("/where/it/was/part.h5", "ramp")
            file["dangling"] = h5py.ExternalLink("gone.h5", "ramp")
            stretches = [("ramp.bin", 8, 20), ("ramp.bin", 40, 28)]
            file.create_dataset("external", data=RAMP.astype(">i2"), external=stretches)
            layout = h5py.VirtualLayout(RAMP.shape, "f8")
            layout[0, :, ::2] = h5py.VirtualSource("part.h5", "ramp", RAMP.shape)[
                0, :, ::2
            ]
            layout[0, :, 1::2] = h5py.VirtualSource("part.h5", "ramp", RAMP.shape)[
                0, :, 1::2
            ]
            layout[1, :2] = h5py.VirtualSource("part.h5", "flat", (24,))[12:20]
            layout[1, 2, :3] = h5py.VirtualSource(".", "group/ramp", RAMP.shape)[
                1, 2, :3
            ]
            file.create_virtual_dataset("virtual", layout, fillvalue=23)
            for target, source in [("orphan", "gone.h5"), ("circular", ".")]:
                layout = h5py.VirtualLayout((4,), "f4")
                layout[:] = h5py.VirtualSource(source, target, (4,))
                file.create_virtual_dataset(target, layout)
    os.chdir("..")


def dimensions() -> None:
    with h5py.File("hdf5/scales.h5", "w") as file:
        file["grid/y"] = [10.0, 40.0, 70.0]
        file["grid/y"].make_scale("latitude")
        file["data/v"] = RAMP[0, :, :3]
        file["data/v"].dims[1].attach_scale(file["grid/y"])
        file["data/v"].dims[0].label = "member"
    with netCDF4.Dataset("hdf5/records.nc", "w") as file:
        file.createDimension("time", None)
        file.createDimension("x", 4)
        file.createVariable("long", "f4", ("time", "x"))[:4] = 1
        file.createVariable("short", "i1", ("time", "x"))[:2] = 5
        file.createVariable("x", "f4", ("time",))[:4] = [7, 8, 9, 10]
    with h5py.File("hdf5/large_chunk.h5", "w") as file:
        shape = (33, 1 << 20)
        large = file.create_dataset(
            "v", shape, "f8", chunks=shape, **hdf5plugin.BZip2()
        )
        large[32, -2:] = [3, 4]


def series() -> None:
    """Each month's value is its count from January 2001. Names sort against the order of time."""
    for name, year in [("c", 2001), ("b", 2002), ("a", 2004)]:
        kind = "NETCDF3_CLASSIC" if name == "b" else "NETCDF4"
        with netCDF4.Dataset(f"series/{name}.nc", "w", format=kind) as file:
            file.createDimension("time", None)
            file.createDimension("lat", 2)
            time = file.createVariable("time", "f8", ("time",))
            unit, per_day = ("hours", 24) if name == "b" else ("days", 1)
            time.units = f"{unit} since {year}-01-01"
            time[:] = (15 + 30.4 * np.arange(12)) * per_day
            file.createVariable("lat", "f4", ("lat",))[:] = [0, 10]
            months = file.createVariable("v", "i2", ("time", "lat"), fill_value=-year)
            months.add_offset = np.float32(12 * (year - 2001))
            months[:, 0] = 12 * (year - 2001) + np.arange(12)


if __name__ == "__main__":
    os.chdir(Path(__file__).parent)
    filters()
    types()
    links()
    dimensions()
    series()
