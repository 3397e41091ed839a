"""What is left of a field once its original is gone."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import xarray as xr
from numpy.typing import NDArray

from _topiq import native
from _topiq.errors import InputError
from topiq._arrays import (
    ArrayLike,
    InMemory,
    frame_like,
    frame_of,
    unpacked,
    within_rank,
)
from topiq._calls import PathLike, absolute, interruptibly


@dataclass(frozen=True)
class Metadata:
    """A few kilobytes about one round trip's errors: the contents of a `.topiq` file.

    Queried alone, it gives the error's interval and no value.
    """

    data: bytes = field(repr=False)

    @staticmethod
    def load(path: PathLike) -> "Metadata":
        """Read a `.topiq` file."""
        return Metadata(native.Stored.from_metadata(Path(path).read_bytes()).metadata())

    def save(self, path: PathLike) -> None:
        """Write a `.topiq` file. Named `DECOMPRESSED.topiq`, `topiq.open` finds it."""
        native.Stored.from_metadata(self.data).save_metadata(Path(path))

    @property
    def shape(self) -> tuple[int, ...]:
        """The field's shape."""
        return tuple(native.Stored.from_metadata(self.data).shape)

    @property
    def max_error(self) -> float:
        """The largest error of any cell."""
        return native.Stored.from_metadata(self.data).max_error


class Stored:
    """A field's metadata with its decompressed values, which `query` and `sample` take.

    `compress` and `open` give one. Made directly, it pairs any compressor's output with what
    `profile` made of it, holds the values in memory, and refuses those of another round trip.
    """

    def __init__(
        self,
        decompressed: ArrayLike,
        metadata: Metadata,
        *,
        fill_values: Sequence[float] = (),
    ) -> None:
        values = InMemory.of(decompressed, fill_values)
        self._native = interruptibly(
            lambda: native.Stored(values.to_native(), metadata.data)
        )
        self._name_like(decompressed)

    @property
    def shape(self) -> tuple[int, ...]:
        """The field's shape. Past four axes, the slowest are merged."""
        return tuple(self._native.shape)

    @property
    def chunks(self) -> tuple[int, ...] | None:
        """The shape of the chunks that are read one by one, or None if it is in memory."""
        return None if (chunk := self._native.chunk) is None else tuple(chunk)

    @property
    def max_error(self) -> float:
        """The largest error of any cell."""
        return self._native.max_error

    @property
    def metadata(self) -> Metadata:
        """The summary of its errors."""
        return Metadata(self._native.metadata())

    @property
    def values(self) -> NDArray[Any]:
        """A copy of all the decompressed values, with NaN in the masked cells."""
        if (raw := self._native.values()) is None:
            raise InputError("this field is only metadata, and has no values")
        return unpacked(raw, self.shape)

    def __repr__(self) -> str:
        shape = "x".join(map(str, self.shape))
        return (
            f"<topiq.{type(self).__name__} {shape}, largest error {self.max_error:.4g}>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        values = self.values if self._native.dtype else None
        return _restored, (self.metadata.data, values, self._native.coordinates())

    @cached_property
    def _frame(self) -> xr.DataArray:
        """The dimensions, coordinates and attributes that results get."""
        return frame_of(self.shape, self._native.coordinates())

    def _name_like(self, data: ArrayLike) -> None:
        if isinstance(data, xr.DataArray):
            self._frame = frame_like(within_rank(data))


class Compressed(Stored):
    """A field that `compress` left in memory."""

    def __init__(self, stream: native.Compressed, stored: native.Stored) -> None:
        self._stream, self._native = stream, stored

    @property
    def ratio(self) -> float:
        """The original's size over the compressed file's, without the metadata."""
        return self._stream.ratio

    @property
    def abs_bound(self) -> float:
        """The bound, in the field's units."""
        return self._stream.abs_bound

    def save(self, path: PathLike) -> None:
        """Write `path` and `path.topiq`, as `topiq compress` does for a single file."""
        if Path(path).suffix == ".zarr":
            raise InputError(
                "a Zarr store is written from the original: give `compress` the path"
            )
        self._stream.save(Path(path))
        self.metadata.save(f"{Path(path)}.topiq")


class InStore(Stored):
    """An array of a Zarr store. It is sent to a worker by name, and opened there when it is used."""

    def __init__(
        self, folder: Path, config: Path | None, digest: bytes | None = None
    ) -> None:
        self._folder, self._config, self._digest = folder, config, digest

    @staticmethod
    def at(folder: Path, config: Path | None) -> "InStore":
        """Open it now, so that it stays the field that it is today."""
        stored = InStore(folder, config)
        interruptibly(lambda: stored._native)
        return stored

    @cached_property
    def _native(self) -> native.Stored:  # type: ignore[override]
        stored = native.Stored.open(str(self._folder), None, self._config)
        digest = hashlib.sha256(stored.metadata()).digest()
        if self._digest not in (None, digest):
            raise InputError(
                f"{self._folder} has been written again since it was opened"
            )
        self._digest = digest
        return stored

    @property
    def values(self) -> NDArray[Any]:
        return self._array.values.reshape(self.shape)

    @cached_property
    def _array(self) -> xr.DataArray:
        try:
            return self._opened()
        except (ValueError, OverflowError):
            return self._opened(decode_times=False)

    @cached_property
    def _frame(self) -> xr.DataArray:
        if (array := within_rank(self._array)).shape == self.shape:
            return frame_like(array)
        return frame_of(self.shape, self._native.coordinates())

    def _opened(self, **options: Any) -> xr.DataArray:
        # As a user opens it, so that Dask sees that their chunks and ours are the same tasks.
        group = self._folder.parent
        if (group.parent / "zarr.json").exists():
            options["consolidated"] = False
        array: xr.DataArray = xr.open_zarr(group, **options)[self._folder.name]
        return array

    def __reduce__(self) -> tuple[Any, ...]:
        return InStore, (self._folder, self._config, self._digest)


def open(
    source: PathLike,
    *,
    metadata: PathLike | None = None,
    config: PathLike | None = None,
) -> Stored:
    """Open whatever `topiq query --field` takes. A store is read only where a question touches it.

    Args:
        source: `STORE.zarr:NAME`, a compressed file, a `.topiq` file, or any compressor's
            decompressed output with `SOURCE.topiq` beside it.
        metadata: The `.topiq` file, if it is elsewhere.
        config: A sweep's config that defines the compressor.
    """
    place, sidecar, defined = os.fspath(source), absolute(metadata), absolute(config)
    if sidecar is None and (folder := native.lossy_array(place)):
        return InStore.at(folder.absolute(), defined)
    return wrapped(interruptibly(lambda: native.Stored.open(place, sidecar, defined)))


def wrapped(stored: native.Stored) -> Stored:
    """The engine's field as Python's."""
    wrapper = Stored.__new__(Stored)
    wrapper._native = stored
    return wrapper


def _restored(
    metadata: bytes, values: NDArray[Any] | None, coordinates: str | None
) -> Stored:
    if values is None:
        return wrapped(native.Stored.from_metadata(metadata))
    return wrapped(native.Stored(native.Field(values, (), coordinates), metadata))
