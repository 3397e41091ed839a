"""All of a dataset but its lossy values, as xarray writes it to Zarr."""

import json
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import xarray as xr
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import MemoryStore

# What a variable's encoding says of its values. The rest is about its old file's chunks and filters.
MEANING = {
    "units",
    "calendar",
    "coordinates",
    "bounds",
    "grid_mapping",
    "cell_measures",
}
PACKING = {
    "dtype",
    "scale_factor",
    "add_offset",
    "_FillValue",
    "missing_value",
    "_Unsigned",
}
LIMITS = {"valid_range", "valid_min", "valid_max"}
# As the command line writes exact arrays: with a checksum and every chunk, so that damage shows.
CHECKED = {"compressors": (ZstdCodec(level=3), Crc32cCodec())}
WHOLE: dict[str, Any] = {
    "zarr_format": 3,
    "consolidated": False,
    "write_empty_chunks": True,
}


def is_packed(notes: Mapping[Any, Any]) -> bool:
    """Whether attributes or an encoding scale the stored values."""
    return bool(notes.get("scale_factor", 1) != 1 or notes.get("add_offset", 0) != 0)


def blank_of(variable: xr.Variable) -> float | None:
    """The float that xarray read as NaN, and would write in its place."""
    encoding = variable.encoding
    fill = encoding.get("_FillValue", encoding.get("missing_value"))
    is_float = np.dtype(encoding.get("dtype", variable.dtype)).kind == "f"
    if fill is None or not is_float or is_packed(encoding) or np.size(fill) != 1:
        return None
    return None if np.isnan(fill) else float(np.ravel(fill)[0])


def placeholder(shape: Sequence[int], dtype: np.dtype[Any]) -> xr.DataArray:
    """An array with numbered dimensions, which is never computed."""
    dims = [f"axis_{number}" for number in range(len(shape))]
    return xr.DataArray(
        dask.array.empty(shape, dtype=dtype, chunks=-1), dims=dims
    ).rename(None)


def write_hollow(dataset: xr.Dataset, lossy: Collection[str], store: Any) -> None:
    """Write the coordinates, and arrays with no chunks for the lossy variables."""
    hollow = _plain(dataset[list(lossy)].assign_attrs(dataset.attrs))
    for name, coordinate in hollow.coords.items():
        hollow.coords[name] = coordinate.variable.compute()
    for name in lossy:
        hollow[name] = _hollow(dataset.variables[name])
    hollow.to_zarr(store, compute=False, **WHOLE)


def attributes(
    dataset: xr.Dataset, lossy: Collection[str]
) -> dict[str, dict[str, Any]]:
    """Each lossy variable's attributes, as its `zarr.json` is to have them."""
    store = MemoryStore()
    write_hollow(dataset, lossy, store)
    return {name: zarr.open_array(store, path=name).attrs.asdict() for name in lossy}


def write_exact(
    dataset: xr.Dataset, lossy: Mapping[str, dict[str, Any]], folder: Path
) -> None:
    """Write every other variable as it is, and the dataset's attributes."""
    rest = _plain(dataset.drop_vars(lossy))
    rest.to_zarr(folder, mode="a", **WHOLE)
    # xarray lists at the root the coordinates that no variable of `rest` claims.
    root = zarr.open_group(folder, mode="r+").attrs
    if listed := str(root.pop("coordinates", "")).split():
        claimed = " ".join(
            each.get("coordinates", "") for each in lossy.values()
        ).split()
        if unclaimed := [name for name in listed if name not in claimed]:
            root["coordinates"] = " ".join(unclaimed)


def _plain(dataset: xr.Dataset) -> xr.Dataset:
    plain = dataset.copy()
    plain.attrs = _strict(plain.attrs)
    for variable in plain.variables.values():
        kept = {
            key: value
            for key, value in variable.encoding.items()
            if key in MEANING | PACKING
        }
        # Left to itself, xarray gives every float a fill value.
        unfilled = {} if "_FillValue" in variable.attrs else {"_FillValue": None}
        if np.isnan(kept.get("missing_value", 0)).all():
            del kept["missing_value"]
        variable.attrs, variable.encoding = (
            _strict(variable.attrs),
            unfilled | kept | CHECKED,
        )
        if variable.chunks is not None:
            variable.data = variable.data.rechunk(
                [max(*sizes, 1) for sizes in variable.chunks]
            )
    return plain


def _hollow(variable: xr.Variable) -> xr.Variable:
    encoding = {
        key: value for key, value in variable.encoding.items() if key in MEANING
    }
    attrs = dict(variable.attrs)
    if "_FillValue" not in attrs:
        encoding["_FillValue"] = blank_of(variable)
    if is_packed(variable.encoding):
        # Limits in whole numbers are of the packed values.
        packed = [
            key for key in LIMITS if np.asarray(attrs.get(key, 0.0)).dtype.kind in "iu"
        ]
        attrs = {key: value for key, value in attrs.items() if key not in packed}
    elif "missing_value" in variable.encoding:
        attrs["missing_value"] = variable.encoding["missing_value"]
    values = placeholder(variable.shape, variable.dtype.newbyteorder("=")).data
    return xr.Variable(variable.dims, values, _strict(attrs), encoding)


def _strict(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """JSON has no NaN or infinity, which zarr-python would write all the same."""

    def spelt(value: Any) -> Any:
        if np.ndim(value):
            return [spelt(item) for item in value]
        return float(value) if np.isfinite(value) else json.dumps(float(value))

    strict = dict(attrs)
    for key, value in attrs.items():
        is_floats = isinstance(value, float | np.floating | np.ndarray | list | tuple)
        if key == "_FillValue" or not is_floats or np.asarray(value).dtype.kind != "f":
            continue
        if key == "missing_value" and np.isnan(value).all():
            del strict[key]
        elif not np.isfinite(value).all():
            strict[key] = spelt(value)
    return strict
