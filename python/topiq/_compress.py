"""Compressing arrays and datasets, and profiling any compressor's output."""

import contextlib
import json
import math
import shutil
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias, TypedDict, Unpack, overload

import numpy as np
import xarray as xr

from _topiq import native
from _topiq.codec import TopiqCodec
from _topiq.errors import InputError
from topiq import _skeleton
from topiq._arrays import ArrayLike, InMemory, Source
from topiq._calls import PathLike, absolute, extents, interruptibly, warn
from topiq._roles import fields_of
from topiq._stored import Compressed, InStore, Metadata, Stored
from topiq._workers import Workers

Bounds: TypeAlias = float | Mapping[str, float]
# A bound, and whether it is a fraction of the range.
Limit: TypeAlias = tuple[float, bool]

# Past this share of corrected values, the compressor is not holding its bound.
MUCH_CORRECTED = 0.01


class Options(TypedDict, total=False):
    """The keywords of `compress`."""

    compressor: str
    rel_bound: Bounds | None
    abs_bound: Bounds | None
    chunks: Sequence[int] | Mapping[str, int] | None
    meta_block: int | Sequence[int] | None
    fill_values: Sequence[float]
    config: PathLike | None


@dataclass(frozen=True)
class Plan:
    """One lossy array, as the engine takes it."""

    shape: tuple[int, ...]
    dtype: str
    compressor: str
    limit: Limit
    chunks: list[int] | None
    meta_block: list[int] | None
    fill_values: tuple[float, ...]
    dims: list[str]
    attributes: str


@overload
def compress(
    data: xr.Dataset, path: PathLike, **options: Unpack[Options]
) -> dict[str, Stored]: ...
@overload
def compress(
    data: ArrayLike, path: None = None, **options: Unpack[Options]
) -> Compressed: ...
@overload
def compress(data: ArrayLike, path: PathLike, **options: Unpack[Options]) -> Stored: ...
def compress(
    data: ArrayLike,
    path: PathLike | None = None,
    *,
    compressor: str = "sz3",
    rel_bound: Bounds | None = None,
    abs_bound: Bounds | None = None,
    chunks: Sequence[int] | Mapping[str, int] | None = None,
    meta_block: int | Sequence[int] | None = None,
    fill_values: Sequence[float] = (),
    config: PathLike | None = None,
) -> Stored | dict[str, Stored]:
    """Compress within a bound that is checked for every value, and keep the errors' metadata.

    Args:
        data: A NumPy, Dask or xarray array of float32 or float64, or a Dataset. NaN, infinities and
            masked cells are kept out of the compressor and of every answer.
        path: A store, `NAME.zarr`, which is written chunk by chunk: by Dask if the data is chunked.
            A run that dies leaves no store, and the next one takes up its chunks. Without a path,
            the whole array is compressed in memory.
        compressor: `sz3`, `sperr`, `zfp`, or any other that is built in or defined by `config`.
        rel_bound: The bound, as a fraction of the range. For a Dataset it may be one for each
            variable that is to be lossy; a number leaves the grid, integers and small variables exact.
        abs_bound: The same, in the field's units.
        chunks: The store's chunks, as a shape or by dimension; one left out is whole.
        meta_block: The shape of the metadata's blocks.
        fill_values: Values that mark missing data, besides those that the data declares. In a store they become NaN.
        config: A sweep's config that defines compressors of its own.

    Returns:
        What `query` and `sample` take; for a Dataset, one for each lossy variable.
    """
    block = None if meta_block is None else extents(meta_block, "meta_block")
    if path is None:
        if isinstance(data, xr.Dataset) or chunks is not None:
            raise InputError(
                "a Dataset, or chunks, need a store: give a path that ends in .zarr"
            )
        name = str(getattr(data, "name", None))
        limit = _limits([name], [name], rel_bound, abs_bound)[name]
        return _in_memory(data, compressor, limit, block, fill_values, absolute(config))
    if Path(path).suffix != ".zarr":
        raise InputError(
            f"a store's name ends in .zarr, and {path} does not; "
            "for a single file, leave the path out and `save` the result"
        )

    dataset, sole = _as_dataset(data, fill_values)
    fields = list(sole) or fields_of(dataset)
    limits = _limits(
        [str(name) for name in dataset.data_vars], fields, rel_bound, abs_bound
    )
    if isinstance(chunks, Mapping) and (strangers := set(chunks) - set(dataset.dims)):
        raise InputError(f"`chunks` names {sorted(strangers)}, which the data has not")
    sources = sole or {name: _source(dataset[name], fill_values) for name in limits}
    attributes = _skeleton.attributes(dataset, limits)
    store = Path(path).absolute()
    with contextlib.closing(native.Draft(store)) as draft:
        root = _write_exact(dataset, attributes, draft.folder)
        for name, source in sources.items():
            sizes = dataset[name].sizes
            plan = Plan(
                source.shape,
                source.cells.dtype.name,
                compressor,
                limits[name],
                _chunk_shape(chunks, sizes),
                block,
                source.cells.fill_values,
                [str(dim) for dim in sizes],
                json.dumps(attributes[name]),
            )
            workers = Workers(source, None, absolute(config))
            _check_corrected(
                native.write_array(draft.folder / name, plan, workers), source.shape
            )
        (draft.folder / "zarr.json").write_bytes(root)
        draft.commit()
    stored: dict[str, Stored] = {
        name: InStore.at(store / name, absolute(config)) for name in limits
    }
    return stored[fields[0]] if sole else stored


def profile(
    original: ArrayLike,
    decompressed: ArrayLike,
    *,
    meta_block: int | Sequence[int] | None = None,
    fill_values: Sequence[float] = (),
) -> Metadata:
    """Make the metadata for any compressor's output.

    Pair it with the values as `Stored(decompressed, metadata)`, or save it beside their file for `open`.

    Args:
        original: The field before the round trip. If either is chunked, Dask does the work.
        decompressed: The field after it, with the same shape and type.
        meta_block: The shape of the metadata's blocks, for arrays that are not chunked.
        fill_values: Values that mark missing data, besides those that the data declares.
    """
    dims = [getattr(array, "dims", ()) for array in (original, decompressed)]
    if dims[0] != dims[1] and set(dims[0]) == set(dims[1]):
        raise InputError(f"the dimensions are {dims[0]} and {dims[1]}; transpose one")
    before, after = (
        Source.of(original, fill_values),
        Source.of(decompressed, fill_values),
    )
    kinds = [f"{source.shape} of {source.cells.dtype}" for source in (before, after)]
    if kinds[0] != kinds[1]:
        raise InputError(
            f"the original is {kinds[0]}, and the decompressed field is {kinds[1]}"
        )
    fills = before.cells.fill_values + after.cells.fill_values
    if before.is_chunked or after.is_chunked:
        if meta_block is not None:
            raise InputError("`meta_block` is for arrays that are not chunked")
        workers = Workers(before, after)
        return Metadata(
            native.profile_chunks(before.shape, before.cells.dtype.name, fills, workers)
        )
    block = None if meta_block is None else extents(meta_block, "meta_block")
    first, second = (
        native.Field(source.read(), fills, None) for source in (before, after)
    )
    warn(first.warnings)
    return Metadata(interruptibly(lambda: native.profile(first, second, block)))


def _in_memory(
    data: ArrayLike,
    compressor: str,
    limit: Limit,
    block: list[int] | None,
    fill_values: Sequence[float],
    config: Path | None,
) -> Compressed:
    _check_original(data)
    field = InMemory.of(data, fill_values).to_native()
    warn(field.warnings)
    stream, stored = interruptibly(
        lambda: native.compress(field, compressor, limit, block, config)
    )
    _check_corrected(stream.corrected, stored.shape)
    compressed = Compressed(stream, stored)
    compressed._name_like(data)
    return compressed


def _source(data: ArrayLike, fill_values: Sequence[float]) -> Source:
    _check_original(data)
    try:
        source = Source.of(data, fill_values)
    except InputError as error:
        name = isinstance(data, xr.DataArray) and data.name
        raise InputError(f"`{name}`: {error}" if name else str(error)) from None
    # The first plane is enough to show a fill value that was not declared.
    corner = (*[slice(1)] * (len(source.shape) - 2), slice(1024), slice(1024))
    plane = source.read(corner[: len(source.shape)]).ravel()
    warn(native.Field(plane, source.cells.fill_values, None).warnings)
    hidden = tuple(map(float, np.ravel(fill_values)))
    return Source(source.array, replace(source.cells, hidden=hidden))


def _check_original(data: ArrayLike) -> None:
    if isinstance(data, xr.DataArray) and isinstance(
        data.encoding.get("serializer"), TopiqCodec
    ):
        raise InputError(
            f"`{data.name}` is lossy already, and new intervals would leave out its present errors; "
            "compress the original, or call `.drop_encoding()` to take these values for one"
        )


def _check_corrected(corrected: int, shape: Sequence[int]) -> None:
    if corrected > MUCH_CORRECTED * math.prod(shape):
        warn(
            [
                f"{corrected} values were over the bound; they are stored exactly, which costs ratio"
            ]
        )


def _as_dataset(
    data: ArrayLike, fill_values: Sequence[float]
) -> tuple[xr.Dataset, dict[str, Source]]:
    """The data with names for everything, and its source if it is one array."""
    if isinstance(data, xr.Dataset):
        return data, {}
    source = _source(data, fill_values)
    if not isinstance(data, xr.DataArray):
        data = _skeleton.placeholder(source.shape, source.cells.dtype)
    name = "data" if data.name is None else str(data.name)
    return data.to_dataset(name=name), {name: source}


def _limits(
    known: list[str], fields: list[str], relative: Bounds | None, fixed: Bounds | None
) -> dict[str, Limit]:
    given = [
        (bounds, kind)
        for bounds, kind in ((relative, True), (fixed, False))
        if bounds is not None
    ]
    for_all = [
        (float(bound), kind) for bound, kind in given if not isinstance(bound, Mapping)
    ]
    named = [
        (name, (float(bound), kind))
        for bounds, kind in given
        if isinstance(bounds, Mapping)
        for name, bound in bounds.items()
    ]
    if not given or len(for_all) > 1 or len(dict(named)) < len(named):
        raise InputError(
            "give either `rel_bound` or `abs_bound`, once for each variable"
        )
    if strangers := [name for name, _ in named if name not in known]:
        raise InputError(
            f"there is a bound for {strangers}, and the variables are {known}"
        )
    limits = {name: limit for limit in for_all for name in fields} | dict(named)
    if not limits:
        raise InputError(
            f"none of {known} is a large field of floats; give a bound for each by name"
        )
    for name, (bound, _) in limits.items():
        if not 0 < bound < math.inf:
            raise InputError(f"a bound must be positive and finite, and is {bound}")
        if "/" in name or name.startswith(".") or name in ("", "zarr.json"):
            raise InputError(f"`{name}` cannot name an array in a store; rename it")
    return limits


def _chunk_shape(
    chunks: Sequence[int] | Mapping[str, int] | None, sizes: Mapping[Hashable, int]
) -> list[int] | None:
    if isinstance(chunks, Mapping):
        chunks = [chunks.get(str(dim), size) for dim, size in sizes.items()]
    return None if chunks is None else extents(chunks, "chunks")


def _write_exact(
    dataset: xr.Dataset, lossy: dict[str, dict[str, Any]], folder: Path
) -> bytes:
    """Write all but the lossy arrays. The root is handed back, lest a draft look whole."""
    for left in folder.iterdir():
        if left.name not in lossy:
            shutil.rmtree(left) if left.is_dir() else left.unlink()
    root = folder / "zarr.json"
    try:
        _skeleton.write_exact(dataset, lossy, folder)
        return root.read_bytes()
    finally:
        root.unlink(missing_ok=True)
