"""Asking about compressed data: one answer, or one for each cell of some dimensions."""

import json
import math
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypedDict, Unpack, overload

import numpy as np
import xarray as xr
from dask.base import compute
from dask.delayed import delayed

from _topiq import native
from _topiq.errors import InputError
from topiq._arrays import ArrayLike
from topiq._calls import interruptibly, warn
from topiq._extras import Extras, Nets, Weights
from topiq._stored import InStore, Stored
from topiq._view import Field, View

Axes = str | int | Sequence[str | int]


class Options(TypedDict, total=False):
    """The keywords of `query` that the accessors pass on."""

    region: str | None
    confidence: float
    model: Literal["refined", "paper"]
    by_members: bool
    weights: Weights | None
    nets: Nets | None


@dataclass(frozen=True)
class Answer:
    """The answer for one region, with the keys of `topiq query --json`.

    Attributes:
        value: The QoI of the decompressed data. From metadata alone it is None, as are the next two.
        interval: Where the original's QoI lies, at the confidence.
        guaranteed: Where it lies for certain.
        error_interval: Where `q(decompressed) - q(original)` lies, at the confidence.
        bias: The predicted mean of that error.
        sigma: Its predicted standard deviation.
        method: Whether the interval is from the closed form or from members.
        region: The stored field's cells, as index ranges.
        warnings: Reasons to doubt the answer, each also issued as a `TopiqWarning`.
        cells: For each field, the cells that were read.
    """

    value: float | None
    interval: tuple[float, float] | None
    guaranteed: tuple[float, float] | None
    error_interval: tuple[float, float]
    bias: float
    sigma: float
    confidence: float
    model: str
    method: str
    region: str
    warnings: tuple[str, ...]
    cells: tuple[dict[str, str], ...]

    @property
    def low(self) -> float | None:
        """The interval's lower end."""
        return self.interval[0] if self.interval else None

    @property
    def high(self) -> float | None:
        """The interval's upper end."""
        return self.interval[1] if self.interval else None


@dataclass(frozen=True)
class Question:
    """All that a worker needs to answer."""

    expression: str
    fields: dict[str, Stored]
    extras: Extras
    region: str
    model: str
    confidence: float
    by_members: bool

    def to_native(self) -> native.Question:
        fields = [(name, stored._native) for name, stored in self.fields.items()]
        settings = (self.region, self.model, self.confidence, self.by_members)
        return native.Question(
            self.expression, fields, self.extras.to_native(), *settings
        )

    @property
    def runs_on_dask(self) -> bool:
        return all(isinstance(stored, InStore) for stored in self.fields.values())


@overload
def query(
    expression: str,
    fields: Mapping[str, Field],
    /,
    *,
    by: None = None,
    **options: Unpack[Options],
) -> Answer: ...
@overload
def query(
    expression: str,
    fields: Mapping[str, Field],
    /,
    *,
    by: Axes,
    **options: Unpack[Options],
) -> xr.Dataset: ...
@overload
def query(
    expression: str, /, *, by: None = None, **fields_and_options: Any
) -> Answer: ...
@overload
def query(expression: str, /, *, by: Axes, **fields_and_options: Any) -> xr.Dataset: ...
def query(
    expression: str,
    fields: Mapping[str, Field] | None = None,
    /,
    *,
    by: Axes | None = None,
    region: str | None = None,
    confidence: float = 0.997,
    model: str = "refined",
    by_members: bool = False,
    weights: Weights | None = None,
    nets: Nets | None = None,
    **named: Field,
) -> Answer | xr.Dataset:
    """Evaluate an expression on compressed data, with an interval for its true value.

    Args:
        expression: Such as `mean(T > 300)` or `trend(T, time)`; `topiq functions` lists the functions.
        fields: The fields by name, which may also be given as keywords. Each is a `Stored`, a
            `Metadata`, or a DataArray from `xarray.open_zarr`, whole or cut down.
        by: Dimensions to keep, by name or number; `month` and `year` group a time axis.
        region: Such as `0:10, 20:44` or `month=7, lat=30:60`.
        confidence: The chance that the interval holds the true value.
        model: `refined`, or the paper's own.
        by_members: Answer by members even where there is a closed form.
        weights: Known arrays, for `sum(x, NAME)` and `mean(x, NAME)`.
        nets: Each a file of `.npz` or safetensors, or that and its activation.

    Returns:
        An `Answer`, or with `by` a Dataset of `value`, `low`, `high`, `bias`, `sigma`,
        `guaranteed_low`, `guaranteed_high` and `warned`. A cell with no answer is NaN.
    """
    if not isinstance(fields, Mapping | None):
        raise TypeError('name each field, as in `query("mean(T)", T=stored)`')
    views = {
        name: View.of(field) for name, field in {**(fields or {}), **named}.items()
    }
    view = _common(views)
    for name, array in (weights or {}).items():
        _check_weights(name, array, view)
    stored = {name: each.stored for name, each in views.items()}
    settings = (view.region(region), model, confidence, by_members)
    question = Question(expression, stored, Extras.of(weights, nets), *settings)
    compiled = question.to_native()
    _check_axes(expression, compiled, view)
    proofs = [
        proof.all() for each in views.values() if (proof := each.proof()) is not None
    ]
    compute(*proofs)
    result: Answer | xr.Dataset
    if by is None:
        result = _answer(question, compiled)
        warn(result.warnings)
    else:
        result = _map(question, compiled, _axis_words(by, view), view)
        warn(result.attrs.get("warnings", "").splitlines())
    return result


def _common(views: dict[str, View]) -> View:
    """The view that gives the region and the result's coordinates."""
    if not views:
        raise InputError('give a field, as in `query("mean(T)", T=stored)`')
    (first, view), *others = views.items()
    for name, other in others:
        if all(not each.cut_axes and each.has_own_axes for each in (view, other)):
            continue
        if (
            other.region(None) != view.region(None)
            or other.frame.dims != view.frame.dims
        ):
            raise InputError(
                f"`{first}` and `{name}` are different cells of their stores; pass them whole, "
                f"and select from each in brackets, as in {first}[...] - {name}[...]"
            )
    return max(views.values(), key=lambda each: bool(each.frame.coords))


def _check_weights(name: str, weights: ArrayLike, view: View) -> None:
    """Weights as long as the field's axis follow the store's order, which the caller's array may not."""
    dims, shape = list(view.indices), view.stored.shape
    moved = [
        dims[axis]
        for axis in view.cut_axes
        if len(view.indices[dims[axis]]) == shape[axis]
    ]
    if isinstance(weights, xr.DataArray):
        sizes = {
            dim: size
            for dim, size in weights.sizes.items()
            if dim not in weights.indexes
        }
    else:
        sizes = dict(
            zip(reversed(view.frame.dims), reversed(np.shape(weights)), strict=False)
        )
        moved = moved if view.has_own_axes else dims
    if unclear := [dim for dim in moved if sizes.get(dim, 1) > 1]:
        raise InputError(
            f"the weights `{name}` have no coordinate for `{unclear[0]}`, and the array is not in its "
            "store's order; pass them as a DataArray with coordinates"
        )


def _check_axes(expression: str, question: native.Question, view: View) -> None:
    """Refuse what would mean one thing on the caller's selection, and another on the stored field."""
    dims = list(view.indices)
    if clashes := [
        dims[axis] for axis in question.fixed_axes() if axis in view.cut_axes
    ]:
        raise InputError(
            f"brackets select from the whole stored field, and {clashes} is already cut down; "
            "select it in the brackets or beforehand, not both"
        )
    if not view.has_own_axes and _numbers_axes(expression):
        raise InputError(
            f"the selection's dimensions are {view.frame.dims} and the store's {tuple(dims)}, "
            "so give axes by name in the expression"
        )


def _numbers_axes(expression: str) -> bool:
    if re.search(r"\[[^=\],]*[,\]]", expression):
        return True
    # From the innermost call outward, so that a comma is always the call's own.
    rest, count = re.sub(r"\[[^\]]*\]", "", expression), 1
    while count:
        if re.search(r"\b(diff|trend)\s*\([^()]*,\s*[-+]?[\d.]+\s*\)", rest):
            return True
        rest, count = re.subn(r"\([^()]*\)", " _ ", rest)
    return False


def _axis_words(by: Axes, view: View) -> list[str]:
    """The kept axes as the engine names them. A number counts the caller's dimensions."""
    listed = by.split(",") if isinstance(by, str) else [by] if np.isscalar(by) else by
    dims, words = list(view.indices), []
    for word in (str(axis).strip() for axis in listed):  # type: ignore[union-attr]
        dim: Hashable = word
        if re.fullmatch(r"[-+]?\d+", word):
            if not -view.frame.ndim <= int(word) < view.frame.ndim:
                raise InputError(f"there is no axis {word} among {view.frame.dims}")
            dim = view.frame.dims[int(word)]
        words.append(str(dims.index(dim)) if dim in dims else word)
    return words


def _answer(question: Question, compiled: native.Question) -> Answer:
    if question.runs_on_dask:
        text = delayed(_answer_whole)(delayed(question, traverse=False)).compute()
    else:
        text = interruptibly(compiled.answer)
    found = {"value": None, "interval": None, "guaranteed": None} | json.loads(text)
    for key in ("interval", "guaranteed", "error_interval"):
        if ends := found[key]:
            low, high = ends
            found[key] = (
                -math.inf if low is None else low,
                math.inf if high is None else high,
            )
    return Answer(**found | {key: tuple(found[key]) for key in ("warnings", "cells")})


def _answer_whole(question: Question) -> str:
    return question.to_native().answer()


def _answer_tile(
    question: Question, by: list[str], tile: Sequence[tuple[int, int]]
) -> bytes:
    return question.to_native().tile(by, tile)


def _map(
    question: Question, compiled: native.Question, by: list[str], view: View
) -> xr.Dataset:
    kept, tiles = compiled.layout(by)
    if question.runs_on_dask:
        shared = delayed(question, traverse=False)
        tasks = (delayed(_answer_tile)(shared, by, tile) for tile in tiles)
        arrays, method, warnings = compiled.joined(by, compute(*tasks))
    else:
        arrays, method, warnings = interruptibly(lambda: compiled.map(by))

    names, dims, periods, cells = list(view.indices), [], {}, {}
    for axis, period, labels in kept:
        dims.append(period or names[axis])
        if period:
            periods[period] = np.array(labels)
        else:
            cells[names[axis]] = np.array(labels)
    frame = view.cut_to(cells).frame
    coords = {
        name: own.variable
        for name, own in frame.coords.items()
        if set(own.dims) <= set(cells)
    }
    for dim, indices in cells.items():
        coords[dim] = coords.get(dim, xr.Variable(dim, indices)).set_dims([dim])
    shape = [len(labels) for *_, labels in kept]
    # A dimension or coordinate that is called `value` or `sigma` gives way to the array.
    marked: dict[Hashable, Hashable] = {name: f"{name}_axis" for name, _ in arrays}
    clashes = {name: marked[name] for name in coords | periods if name in marked}
    dataset = xr.Dataset(coords=coords | periods).compute().rename(clashes)
    for name, raw in arrays:
        dataset[name] = (
            [marked.get(dim, dim) for dim in dims],
            np.frombuffer(raw).reshape(shape),
        )
    dataset.attrs = {
        "title": question.expression,
        "confidence": question.confidence,
        "method": method,
    }
    return dataset.assign_attrs({"warnings": "\n".join(warnings)} if warnings else {})
