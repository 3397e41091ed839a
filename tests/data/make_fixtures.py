"""Writes the small synthetic files in this folder with the libraries that users' files come from.

It needs numpy, netCDF4, h5py and safetensors. The tests read the files and do not run this.
"""

from pathlib import Path

import h5py
import netCDF4
import numpy as np
from safetensors.numpy import save_file

HERE = Path(__file__).parent
RAMP = np.arange(24).reshape(2, 3, 4)


def arrays() -> None:
    np.save(HERE / "fortran_big_f8.npy", np.asfortranarray(RAMP.astype(">f8")))
    np.savez_compressed(
        HERE / "several.npz",
        i2=(RAMP - 5).astype(">i2"),
        u8=RAMP.astype("<u8"),
        f2=np.asfortranarray(RAMP.astype("<f2")),
        five=RAMP.reshape(2, 1, 3, 2, 2).astype("<f4"),
        label=np.array("not a field"),
    )
    with h5py.File(HERE / "plain.h5", "w") as file:
        file.create_dataset(
            "a/b/ramp", data=RAMP.astype(">f4"), compression="gzip", shuffle=True
        )


def climate(name: str, kind: str) -> None:
    """Two years of monthly means, stamped at each month's end. Latitude descends."""
    with netCDF4.Dataset(HERE / name, "w", format=kind) as file:
        for axis, length in [("time", None), ("lat", 4), ("lon", 6), ("edge", 2)]:
            file.createDimension(axis, length)
        edges = np.cumsum([0] + [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31] * 2)
        for axis, units, values in [
            ("time", "days since 2003-01-01", edges[1:]),
            ("lat", "degrees_north", [67.5, 22.5, -22.5, -67.5]),
            ("lon", "degrees_east", np.arange(0, 360, 60)),
        ]:
            file.createVariable(axis, "f8", (axis,))[:] = values
            file[axis].units = units
        file["time"].setncatts({"calendar": "noleap", "bounds": "time_bnds"})
        bounds = file.createVariable("time_bnds", "f8", ("time", "edge"))
        bounds[:] = np.stack([edges[:-1], edges[1:]], axis=1)

        step, row, column = np.indices((24, 4, 6))
        index = 100 * step + 10 * row + column
        is_land = (row == 0) & (column == 1)
        axes, deflate = ("time", "lat", "lon"), kind == "NETCDF4"
        plain = file.createVariable("index", "f4", axes, fill_value=1e20, zlib=deflate)
        plain.setncatts({"units": "K", "missing_value": np.float32(-1)})
        plain.set_auto_mask(False)
        plain[:] = np.where(is_land, np.where(step % 2, 1e20, -1), index)
        packed = file.createVariable("packed", "i2", axes, fill_value=-32767)
        packed.setncatts({"scale_factor": -0.5, "add_offset": 1000.0})
        packed[:] = np.ma.masked_where(is_land, index)


def growable() -> None:
    """Datasets in the latest format with room to grow, and types that are not read."""
    with h5py.File(HERE / "growable.h5", "w", libver="latest") as file:
        room = {"chunks": (1, 2, 3), "maxshape": (5, 9, 11)}
        file.create_dataset("plain", data=RAMP.astype(">i2"), **room)
        file.create_dataset(
            "deflated", data=RAMP.astype("f4"), compression="gzip", shuffle=True, **room
        )
        file.create_dataset("sparse", (2, 3, 4), "f8", fillvalue=7, **room)[1] = 1
        file["saturated"] = np.array([1, 65535], "u2")
        file["half"] = RAMP.astype("f2")


def unwritten(name: str, kind: str) -> None:
    """Integers without a _FillValue, whose last cell was never written."""
    with netCDF4.Dataset(HERE / name, "w", format=kind) as file:
        file.createDimension("x", 3)
        for variable, dtype in [("short", "i2"), ("int", "i4"), ("packed", "i2")]:
            file.createVariable(variable, dtype, ("x",))
        file["packed"].scale_factor = 0.5
        for variable in file.variables.values():
            variable[:2] = [1, 3]


def axes() -> None:
    """One variable on each kind of axis, all without bounds, and two on unlike grids."""
    days = "days since 2001-01-01"
    with netCDF4.Dataset(HERE / "axes.nc", "w", format="NETCDF3_CLASSIC") as file:
        for axis, units, values in [
            ("monthly", days, [0, 31, 59, 90, 120, 151]),
            ("yearly", days, [0, 365, 730]),
            ("hourly", "hours since 2001-01-01 00:00 -6:00", [0, 6, 12, 18, 24]),
            ("northing", "m", 5e7 + np.arange(8)),
            ("lat", "degrees_north", [-67.5, -22.5, 22.5, 67.5]),
            ("flipped", "degrees_north", [67.5, 22.5, -22.5, -67.5]),
        ]:
            file.createDimension(axis, len(values))
            file.createVariable(axis, "f8", (axis,))[:] = values
            file[axis].units = units
            file.createVariable(f"on_{axis}", "f4", (axis,))[:] = range(len(values))


def nets() -> None:
    """One net of 12 inputs, saved as PyTorch and as Keras lay it out."""
    random = np.random.default_rng(1)
    shapes = [(5, 12), (3, 5), (1, 3)]
    weights = [random.normal(size=shape).astype("f4") / 3 for shape in shapes]
    biases = [random.normal(size=shape[0]).astype("f4") for shape in shapes]
    tensors = {f"{5 * n}.weight": matrix for n, matrix in enumerate(weights)}
    tensors |= {f"{5 * n}.bias": bias for n, bias in enumerate(biases)}
    save_file(tensors, HERE / "net.safetensors", metadata={"activation": "relu"})
    layers = [part for w, b in zip(weights, biases, strict=True) for part in (w.T, b)]
    np.savez(HERE / "net.npz", *layers)
    for name, activate in [("relu", lambda x: np.maximum(x, 0)), ("tanh", np.tanh)]:
        signal = np.arange(12.0)
        for matrix, bias in zip(weights[:-1], biases[:-1], strict=True):
            signal = activate(matrix @ signal + bias)
        print(name, "of 0 to 11:", float((weights[-1] @ signal + biases[-1])[0]))


if __name__ == "__main__":
    arrays()
    climate("classic.nc", "NETCDF3_CLASSIC")
    climate("deflated.nc", "NETCDF4")
    growable()
    unwritten("unwritten3.nc", "NETCDF3_CLASSIC")
    unwritten("unwritten4.nc", "NETCDF4")
    axes()
    nets()
