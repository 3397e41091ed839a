"""`.topiq` on xarray's DataArray and Dataset."""

import re
from collections.abc import Sequence
from typing import Any, Unpack, overload

import xarray as xr

from _topiq.codec import TopiqCodec
from topiq import _compress, _query
from topiq._advice import Advice, advise
from topiq._arrays import ArrayLike
from topiq._calls import PathLike
from topiq._interval import interval
from topiq._members import sample
from topiq._query import Answer, Axes
from topiq._stored import Metadata, Stored


class _Accessor:
    """What both accessors do, each with its own idea of the fields that an expression reads."""

    def __init__(self, data: Any) -> None:
        self._data = data

    def _fields(self, words: list[str]) -> dict[str, xr.DataArray]:
        raise NotImplementedError

    def _read_by(self, expression: str, options: Any) -> dict[str, xr.DataArray]:
        # A call's name, a definition's and a bracket's key are no fields.
        words = re.findall(r"\b[^\W\d]\w*\b(?!\s*[(=])", expression)
        taken = {*(options.get("weights") or ()), *re.findall(r"(\w+)\s*=", expression)}
        return self._fields([word for word in words if word not in taken])

    @overload
    def query(
        self, expression: str, *, by: None = None, **options: Unpack[_query.Options]
    ) -> Answer: ...
    @overload
    def query(
        self, expression: str, *, by: Axes, **options: Unpack[_query.Options]
    ) -> xr.Dataset: ...
    def query(
        self,
        expression: str,
        *,
        by: Axes | None = None,
        **options: Unpack[_query.Options],
    ) -> Answer | xr.Dataset:
        """`topiq.query`, on the cells that are selected of what `xarray.open_zarr` gave."""
        return _query.query(
            expression, self._read_by(expression, options), by=by, **options
        )

    def advise(
        self,
        expression: str,
        *,
        region_shape: int | Sequence[int],
        tolerance: float,
        **options: Any,
    ) -> Advice:
        """`topiq.advise`, with these as the originals."""
        fields = self._read_by(expression, options)
        return advise(
            expression,
            fields,
            region_shape=region_shape,
            tolerance=tolerance,
            **options,
        )

    def interval(
        self, analysis: Any = None, *, confidence: float = 0.997
    ) -> xr.Dataset:
        """`topiq.interval`, with these as the results."""
        return interval(self._data, analysis, confidence=confidence)


@xr.register_dataarray_accessor("topiq")
class DataArrayAccessor(_Accessor):
    """In an expression the array goes by its own name, or else by `x`."""

    def _fields(self, words: list[str]) -> dict[str, xr.DataArray]:
        name = str(self._data.name)
        return {
            name
            if name in words or ("x" not in words and name.isidentifier())
            else "x": self._data
        }

    def compress(
        self, path: PathLike | None = None, **options: Unpack[_compress.Options]
    ) -> Stored:
        """`topiq.compress`."""
        array: xr.DataArray = self._data
        return _compress.compress(array, path, **options)

    def profile(self, decompressed: ArrayLike, **options: Any) -> Metadata:
        """`topiq.profile`, with this as the original."""
        return _compress.profile(self._data, decompressed, **options)

    def sample(
        self, members: int = 24, *, seed: int = 0, region: str | None = None
    ) -> xr.DataArray:
        """`topiq.sample`, of the cells that are selected of what `xarray.open_zarr` gave."""
        return sample(self._data, members, seed=seed, region=region)


@xr.register_dataset_accessor("topiq")
class DatasetAccessor(_Accessor):
    """In an expression each variable goes by its name."""

    def _fields(self, words: list[str]) -> dict[str, xr.DataArray]:
        named = [word for word in words if word in self._data.data_vars]
        # With none, the engine can still say which names there are.
        return {name: self._data[name] for name in named or self._lossy()}

    def _lossy(self) -> list[str]:
        variables = self._data.data_vars.items()
        lossy = [
            name
            for name, own in variables
            if isinstance(own.encoding.get("serializer"), TopiqCodec)
        ]
        return lossy or list(self._data.data_vars)

    def compress(
        self, path: PathLike, **options: Unpack[_compress.Options]
    ) -> dict[str, Stored]:
        """`topiq.compress`."""
        dataset: xr.Dataset = self._data
        return _compress.compress(dataset, path, **options)

    def sample(
        self,
        members: int = 24,
        *,
        seed: int = 0,
        variables: Sequence[str] | None = None,
    ) -> xr.Dataset:
        """`topiq.sample` of each lossy variable, or of those that are named. The rest are left out.

        Two variables' members are independent.
        """
        names = (
            [variables] if isinstance(variables, str) else variables or self._lossy()
        )
        drawn = {name: sample(self._data[name], members, seed=seed) for name in names}
        return xr.Dataset(drawn, attrs=self._data.attrs)
