"""Which cells of a stored field a DataArray holds.

Its store and its cells are worked out from what xarray kept, and are then proved by its values.
"""

import itertools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, TypeAlias

import dask.array
import numpy as np
import pandas as pd
import xarray as xr
from dask.local import get_sync
from numpy.typing import NDArray

from _topiq import native
from _topiq.codec import TRACE, TopiqCodec, Trace
from _topiq.errors import InputError
from topiq._arrays import declared_fills, within_rank
from topiq._stored import InStore, Metadata, Stored, wrapped

Indices: TypeAlias = NDArray[np.int64]
Field: TypeAlias = Stored | Metadata | xr.DataArray

INSTEAD = (
    "Select from what `xarray.open_zarr` gives, and put any arithmetic in the expression, "
    "or do it on the members from `sample`"
)


@dataclass(frozen=True)
class View:
    """Some cells of a stored field, under the dimensions and coordinates that the caller knows."""

    stored: Stored
    # For each of the field's axes in its own order, the cells that are taken.
    indices: dict[Hashable, Indices]
    # It may lack some of those dimensions, or have them in another order.
    frame: xr.DataArray
    # The same cells straight from the store, if the frame's values have yet to be proved.
    expected: xr.DataArray | None = None

    @staticmethod
    def of(field: Field) -> "View":
        """All of a stored field, or the cells that a DataArray was cut down to."""
        if isinstance(field, xr.DataArray):
            return _located(field)
        if isinstance(field, Metadata):
            field = wrapped(native.Stored.from_metadata(field.data))
        if not isinstance(field, Stored):
            raise TypeError(
                f"a {type(field).__name__} has no metadata; pass what `compress` or `open` gives, "
                "or `Stored(decompressed, metadata)`"
            )
        frame = field._frame
        return View(
            field, {dim: np.arange(size) for dim, size in frame.sizes.items()}, frame
        )

    @property
    def cut_axes(self) -> list[int]:
        """The axes of which it does not hold every cell in order."""
        pairs = enumerate(zip(self.indices.values(), self.stored.shape, strict=True))
        return [
            axis
            for axis, (own, size) in pairs
            if not np.array_equal(own, np.arange(size))
        ]

    @property
    def has_own_axes(self) -> bool:
        """Whether an axis's number means the same to the caller as to the engine."""
        return self.frame.dims == tuple(self.indices)

    def region(self, narrower: str | None) -> str:
        """Its cells as the engine's region, narrowed by the caller's."""
        if not self.cut_axes and self.has_own_axes:
            return narrower or ":"
        own = region_of(list(self.indices.values()))
        if narrower and not narrower.strip().partition(",")[0].count("="):
            raise InputError(
                "narrow a selection by names, as in `lat=30:60`, or with `isel`"
            )
        return f"{own},{narrower}" if narrower else own

    def cut_to(self, indices: dict[Hashable, Indices]) -> "View":
        """The part that has these cells of the field, on some of its axes."""
        places = {
            dim: _as_slice(pd.Index(self.indices[dim]).get_indexer(pd.Index(cells)))
            for dim, cells in indices.items()
            if dim in self.frame.dims
        }
        expected = None if self.expected is None else self.expected.isel(places)
        return View(
            self.stored, self.indices | indices, self.frame.isel(places), expected
        )

    def blocks(self) -> list[list[Indices]]:
        """Each axis's cells, split where the store's chunks are."""
        chunks = self.stored.chunks or self.stored.shape
        return [
            np.split(cells, np.flatnonzero(np.diff(cells // chunk)) + 1)
            for cells, chunk in zip(self.indices.values(), chunks, strict=True)
        ]

    def proof(self) -> dask.array.Array | None:
        """An array with an item for each of the `blocks`, which raises if the values there differ."""
        if self.expected is None:
            return None
        if (
            self.frame.chunks is not None
            and self.frame.data.name == self.expected.data.name
        ):
            return None
        sizes = {
            dim: tuple(map(len, parts))
            for dim, parts in zip(self.indices, self.blocks(), strict=True)
        }
        own, expected = (
            array.variable.chunk({dim: sizes[dim] for dim in array.dims})
            .set_dims(list(sizes))
            .data
            for array in (self.frame, self.expected)
        )
        proof: dask.array.Array = dask.array.map_blocks(
            _compare,
            own,
            expected,
            fills=declared_fills(self.frame),
            title=self.frame.name,
            chunks=(1,) * len(sizes),
            meta=np.empty((0,) * len(sizes), bool),
        )
        return proof


def region_of(indices: list[Indices]) -> str:
    """Index ranges, as in `0:4+8:12,0:96`."""
    runs = (
        np.split(cells, np.flatnonzero(np.diff(cells) != 1) + 1) for cells in indices
    )
    return ",".join(
        "+".join(f"{run[0]}:{run[-1] + 1}" for run in axis) for axis in runs
    )


def _compare(
    own: NDArray[Any], expected: NDArray[Any], fills: list[float], title: Hashable
) -> NDArray[Any]:
    own = np.where(np.isin(own, np.array(fills, own.dtype)), np.nan, own)
    if not np.array_equal(own, expected, equal_nan=True):
        raise InputError(f"`{title}` no longer holds its store's values. {INSTEAD}")
    return np.ones((1,) * own.ndim, bool)


def _located(data: xr.DataArray) -> View:
    codec = data.encoding.get("serializer")
    if not isinstance(codec, TopiqCodec):
        raise InputError(
            f"`{data.name}` is not a lossy array of a topiq store, or has been changed. {INSTEAD}"
        )
    if data.size == 0:
        raise InputError(f"the selection from `{data.name}` has no cell")
    if codec.origin.folder is None:
        _traced(data, 0, None)
    if codec.origin.folder is None:
        raise InputError(
            f"cannot tell which folder `{data.name}` was read from; open it from a local path "
            "and do not load it on a cluster first, or use `topiq.open`"
        )
    stored = InStore.at(codec.origin.folder, None)
    whole = within_rank(stored._array)
    if whole.shape != stored.shape:
        raise InputError(
            f"`{data.name}` has over four long axes, of which queries merge the slowest; "
            "use `topiq.open` and a region"
        )
    data = data.squeeze(
        [dim for dim in data.dims if dim in set(stored._array.dims) - set(whole.dims)]
    )
    if strangers := [dim for dim in data.dims if dim not in whole.dims]:
        raise InputError(
            f"the store's `{whole.name}` has no dimension {strangers}. {INSTEAD}"
        )
    indices = {dim: _cells(data, dim, stored) for dim in whole.dims}
    places = {
        dim: _as_slice(cells) if dim in data.dims else int(cells[0])
        for dim, cells in indices.items()
    }
    return View(stored, indices, data, whole.isel(places).transpose(*data.dims))


def _cells(data: xr.DataArray, dim: Hashable, stored: InStore) -> Indices:
    size, cells = stored._array.sizes[dim], None
    if dim in data.coords and dim in stored._array.coords:
        cells = _by_coordinate(data[dim], stored)
    if cells is None:
        cells = _traced(data, stored._array.get_axis_num(dim), dim)
    if cells is None and data.sizes.get(dim, 1) == size:
        cells = np.arange(size)
    if cells is None:
        raise InputError(
            f"`{dim}` has no coordinate that tells which of its cells `{data.name}` holds; "
            "select before loading the values"
        )
    if cells.min() < 0 or cells.max() >= size:
        raise InputError(
            f"the cells of `{data.name}` along `{dim}` are not its store's. {INSTEAD}"
        )
    if len(np.unique(cells)) < len(cells):
        raise InputError(
            f"the selection from `{data.name}` has a cell of `{dim}` twice"
        )
    return cells


def _by_coordinate(own: xr.DataArray, stored: InStore) -> Indices | None:
    theirs = stored._array[own.name]
    if (
        own.dtype.kind in "MmO" or theirs.dtype.kind in "MmO"
    ) and own.dtype != theirs.dtype:
        # The caller decoded times in another way.
        coder = xr.coders.CFDatetimeCoder(use_cftime=own.dtype.kind == "O")
        decodes = own.dtype.kind in "MmO" and coder
        theirs = stored._opened(
            decode_times=decodes, decode_timedelta=own.dtype.kind == "m"
        )[own.name]
    index = theirs.to_index()
    return (
        index.get_indexer(pd.Index(np.ravel(own.values))) if index.is_unique else None
    )


def _traced(data: xr.DataArray, axis: int, along: Hashable) -> Indices | None:
    """The store's indices under one line of the array, unless its values are in memory by now."""
    line, trace = (
        data.variable[{dim: 0 for dim in data.dims if dim != along}],
        Trace(axis),
    )
    if line.chunks is not None and _is_on_cluster(line.data):
        return None
    token = TRACE.set(trace)
    try:
        # In this thread, which alone has the trace, and past any cache, which must not keep it.
        values = line.compute(scheduler=get_sync, callbacks=[]).values
    finally:
        TRACE.reset(token)
    return Trace.indices(np.ravel(values)) if trace.has_reached_store else None


def _is_on_cluster(array: dask.array.Array) -> bool:
    layers = (layer for layer in array.dask.layers.values() if layer.is_materialized())
    firsts = itertools.chain.from_iterable(
        itertools.islice(each.values(), 1) for each in layers
    )
    return any(type(task).__module__.startswith("distributed") for task in firsts)


def _as_slice(cells: NDArray[Any]) -> slice | NDArray[Any]:
    is_run = np.array_equal(cells, np.arange(cells[0], cells[0] + len(cells)))
    return slice(int(cells[0]), int(cells[-1]) + 1) if is_run else cells
