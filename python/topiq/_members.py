"""Plausible originals of a stored field, drawn when they are needed."""

import itertools
import math
import uuid
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef
from numpy.typing import NDArray

from _topiq.errors import InputError
from topiq._arrays import unpacked
from topiq._calls import whole_number
from topiq._stored import Stored
from topiq._view import Field, View, region_of

# The members that one task draws share its preparation, and together take about this much.
TASK_BYTES = 32 << 20


def sample(
    field: Field, members: int = 24, *, seed: int = 0, region: str | None = None
) -> xr.DataArray:
    """Draw originals that the compressed data could have come from.

    Run any analysis on them, and `interval` turns its spread into an interval. They are those of
    `topiq sample`: each depends only on the field, the seed and its number.

    Args:
        field: A `Stored`, or a DataArray from `xarray.open_zarr`, whole or cut down.
        members: How many. With 24, an interval at 99.7% is 3.4 deviations each way.
        seed: The same seed gives the same members.
        region: Such as `0:10, 20:44` or `month=7, lat=30:60`.

    Returns:
        A lazy array with a new first dimension, `member`, and NaN in the masked cells. Each of
        its Dask tasks draws some members of one chunk.
    """
    members, seed = whole_number(members, "members", 1), whole_number(seed, "seed", 0)
    view = View.of(field)
    stored, dims = view.stored, list(view.indices)
    if (dtype := stored._native.dtype) is None:
        raise InputError(
            "members need the decompressed values, and this is only metadata"
        )
    if "member" in dims or "member" in view.frame.coords:
        raise InputError(
            "the field already has a `member`; rename that before compressing"
        )
    if region:
        cells = stored._native.cells(view.region(region))
        view = view.cut_to(
            {dim: np.array(own) for dim, own in zip(dims, cells, strict=True)}
        )

    blocks, proof = view.blocks(), view.proof()
    sizes = [tuple(map(len, parts)) for parts in blocks]
    step = max(1, TASK_BYTES // (math.prod(map(max, sizes)) * np.dtype(dtype).itemsize))
    batches = [
        range(first, min(first + step, members)) for first in range(0, members, step)
    ]
    name, source = (f"topiq-{part}-{uuid.uuid4().hex}" for part in ("sample", "field"))
    graph: dict[Any, Any] = {source: DataNode(source, stored)}
    for place in itertools.product(*(range(len(parts)) for parts in blocks)):
        block = [parts[at] for parts, at in zip(blocks, place, strict=True)]
        where = (region_of(block), tuple(map(len, block)))
        after = [] if proof is None else [TaskRef((proof.name, *place))]
        for at, numbers in enumerate(batches):
            key = (name, at, *place)
            graph[key] = Task(
                key, _draw, TaskRef(source), *where, seed, numbers, *after
            )
    needs: list[Any] = [] if proof is None else [proof]
    layers = HighLevelGraph.from_collections(name, graph, needs)
    values = dask.array.Array(layers, name, [tuple(map(len, batches)), *sizes], dtype)

    frame = view.frame
    drawn = xr.Variable(["member", *dims], values)[
        {dim: 0 for dim in dims if dim not in frame.dims}
    ]
    attrs = {
        key: text
        for key, text in frame.attrs.items()
        if key not in ("_FillValue", "missing_value")
    }
    drawn = drawn.transpose("member", *frame.dims)
    array = xr.DataArray(drawn, frame.coords, name=frame.name, attrs=attrs)
    return array.assign_coords(member=np.arange(members))


def _draw(
    stored: Stored,
    region: str,
    shape: tuple[int, ...],
    seed: int,
    numbers: range,
    *proof: object,
) -> NDArray[Any]:
    raw = stored._native.members(region, seed, numbers.start, len(numbers))
    return unpacked(raw, (len(numbers), *shape))
