"""Arrays of any kind, as the engine takes them: floats in C order, with their mask and coordinates."""

import json
import tempfile
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from _topiq import native
from _topiq.errors import InputError
from topiq import _skeleton

# Anything with a shape, a dtype and slices, or that NumPy can convert.
ArrayLike: TypeAlias = Any
Window: TypeAlias = tuple[slice, ...]

# What NetCDF leaves in cells that were never written. xarray does not mask it.
NETCDF_FILL = 9.969209968386869e36
MOST_AXES = 4


@dataclass(frozen=True)
class Cells:
    """How one array's values are handed to the engine."""

    dtype: np.dtype[Any]
    fill_values: tuple[float, ...]
    # What stood in the file where xarray now has NaN.
    blank: float | None = None
    # Fill values that become NaN, since no attribute would tell a store's readers of them.
    hidden: tuple[float, ...] = ()

    def of(self, block: ArrayLike) -> NDArray[Any]:
        """A block in the machine's byte order and C order, with NaN under any mask."""
        if isinstance(block, np.ma.MaskedArray):
            block = block.filled(np.nan)
        values = np.require(block, self.dtype, ["C", "A", "E"])
        if self.hidden:
            values = np.where(
                np.isin(values, np.array(self.hidden, self.dtype)), np.nan, values
            )
        if self.blank is None:
            return values
        return np.where(np.isnan(values), self.dtype.type(self.blank), values)


@dataclass(frozen=True)
class Source:
    """An array that is read a window at a time."""

    array: ArrayLike
    cells: Cells

    @staticmethod
    def of(data: ArrayLike, fill_values: Sequence[float] = ()) -> "Source":
        """Check an array's type, and find its fill values."""
        fills, blank = [float(value) for value in np.ravel(fill_values)], None
        if isinstance(data, xr.DataArray):
            if _skeleton.is_packed(data.attrs):
                raise InputError(
                    "the values are still packed; open them with `mask_and_scale=True`"
                )
            blank = _skeleton.blank_of(data.variable)
            declared = declared_fills(data) + ([] if blank is None else [blank])
            fills += declared or [NETCDF_FILL]
            data = data.variable if data.chunks is None else data.data
        elif isinstance(data, str | Path | xr.Dataset):
            raise TypeError(f"expected an array, and got a {type(data).__name__}")
        elif not hasattr(data, "dtype"):
            data = np.asarray(data)
        dtype = np.dtype(data.dtype).newbyteorder("=")
        if dtype not in (np.float32, np.float64):
            raise InputError(
                f"the values are {dtype}, and topiq takes float32 and float64; "
                'convert them, as with `.astype("float64")`'
            )
        if not data.shape or 0 in data.shape:
            raise InputError(
                f"a field needs an axis and a cell, and the shape is {data.shape}"
            )
        return Source(data, Cells(dtype, tuple(fills), blank))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.shape)

    @property
    def is_chunked(self) -> bool:
        return isinstance(self.array, dask.array.Array)

    def read(self, window: Window = ()) -> NDArray[Any]:
        """The values in a window, or all of them."""
        block = self.array[window or ...]
        return self.cells.of(block.compute() if self.is_chunked else block)


@dataclass(frozen=True)
class InMemory:
    """A whole field, in a form that can be sent to a worker."""

    values: NDArray[Any]
    fill_values: tuple[float, ...] = ()
    coordinates: str | None = None

    @staticmethod
    def of(data: ArrayLike, fill_values: Sequence[float] = ()) -> "InMemory":
        """Load an array, and read a DataArray's coordinates as the command line reads a file's."""
        source, coordinates = Source.of(data, fill_values), None
        if isinstance(data, xr.DataArray):
            coordinates = _engine_coordinates(within_rank(data))
        return InMemory(source.read(), source.cells.fill_values, coordinates)

    def to_native(self) -> native.Field:
        return native.Field(self.values, self.fill_values, self.coordinates)


def declared_fills(data: xr.DataArray) -> list[float]:
    """The fill values that xarray has left among the values."""
    marks = (data.attrs.get(name, ()) for name in ("_FillValue", "missing_value"))
    numbers = (np.ravel(mark) for mark in marks if not isinstance(mark, str))
    return [float(value) for each in numbers for value in each]


def within_rank(data: xr.DataArray) -> xr.DataArray:
    """Past four axes, the engine drops those of length 1."""
    return data.squeeze() if data.ndim > MOST_AXES else data


def unpacked(raw: tuple[bytearray, str], shape: Sequence[int]) -> NDArray[Any]:
    """The engine's values as an array."""
    return np.frombuffer(raw[0], raw[1]).reshape(shape)


def frame_like(data: xr.DataArray) -> xr.DataArray:
    """The same dimensions, coordinates and attributes, without the values."""
    return data.copy(deep=False, data=_blank(data.shape)).drop_encoding()


def frame_of(shape: Sequence[int], coordinates: str | None) -> xr.DataArray:
    """The dimensions, coordinates and units that the engine knows of a field."""
    if coordinates is None:
        names = [f"axis_{number}" for number in range(len(shape))]
        return xr.DataArray(_blank(shape), dims=names)
    known = json.loads(coordinates)
    dims = [axis["name"] for axis in known["axes"]]
    sizes = dict(zip(dims, shape, strict=True))
    coords: dict[Hashable, xr.Variable] = {
        axis["name"]: _decoded(axis) for axis in known["axes"] if axis["values"]
    }
    for name, key in (("lat", "latitude"), ("lon", "longitude")):
        if (layer := known.get("grid", {}).get(key)) and name not in sizes:
            along = [axis for axis in layer["axes"] if axis in sizes]
            places = np.array(layer["values"], float)
            coords[name] = xr.Variable(
                along, places.reshape([sizes[axis] for axis in along])
            )
    attrs = {"units": known["units"], "long_name": known["description"]}
    attrs = {name: text for name, text in attrs.items() if text}
    return xr.DataArray(_blank(shape), coords, dims, attrs=attrs)


def _blank(shape: Sequence[int]) -> NDArray[Any]:
    return np.broadcast_to(np.float32("nan"), shape)


def _decoded(axis: dict[str, Any]) -> xr.Variable:
    attrs = {
        key: axis[key]
        for key in ("units", "calendar", "standard_name")
        if axis.get(key)
    }
    raw = xr.Variable(axis["name"], np.array(axis["values"], float), attrs)
    try:
        return xr.coders.CFDatetimeCoder().decode(raw).load()
    except (ValueError, OverflowError):
        # The engine reads more kinds of time than xarray does.
        return raw


def _engine_coordinates(data: xr.DataArray) -> str | None:
    # By way of a store, so that one reader knows the CF conventions.
    with tempfile.TemporaryDirectory() as folder:
        _skeleton.write_hollow(
            data.to_dataset(name="topiq_field"), ["topiq_field"], folder
        )
        return native.coordinates(Path(folder), "topiq_field")
