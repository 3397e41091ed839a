"""From an analysis of some members to an interval for the original's result."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from _topiq.errors import InputError
from topiq._arrays import ArrayLike


def interval(
    results: ArrayLike,
    analysis: Callable[[Any], Any] | None = None,
    *,
    confidence: float = 0.997,
) -> xr.Dataset:
    """Say where an analysis of the original would have come out.

    The original is like one more member, so this is Student's prediction interval around the
    members' mean. It is lazy if the results are.

    Args:
        results: An analysis of `sample`'s members that kept the dimension `member`. In a plain
            array, that is the first axis.
        analysis: If given, `results` are the members, and this is run on each.
        confidence: The chance that each cell's interval holds the original's result.

    Returns:
        `value`, which is the members' mean, with `low`, `high` and `sigma`. From a Dataset, each
        variable `NAME` gives `NAME`, `NAME_low`, `NAME_high` and `NAME_sigma`. A cell that is NaN
        in any member is NaN.
    """
    # Here, since it takes longer to import than all the rest.
    from scipy.special import stdtrit

    if not 0 < confidence < 1:
        raise InputError("`confidence` must be between 0 and 1, such as 0.95")
    if not isinstance(results, xr.DataArray | xr.Dataset):
        values: ArrayLike = np.ma.filled(np.ma.asarray(results, float), np.nan)
        dims = ["member", *(f"axis_{axis}" for axis in range(values.ndim - 1))]
        results = xr.DataArray(np.atleast_1d(values), dims=dims)
    if (count := results.sizes.get("member", 0)) < 2:
        raise InputError(
            "an interval needs the dimension `member`, with at least 2; name the dimensions "
            "that the analysis reduces, or pass it as a function"
        )
    if analysis:
        each = [
            _labelled(analysis(results.isel(member=at, drop=True)))
            for at in range(count)
        ]
        results = xr.concat(
            each, "member", coords="minimal", compat="override", join="exact"
        )
    deviations = float(stdtrit(count - 1, (1 + confidence) / 2))

    def ends(result: xr.DataArray) -> dict[str, xr.DataArray]:
        if result.dtype.kind not in "biuf":
            raise InputError(
                f"an interval needs real numbers, and the results are {result.dtype}"
            )
        result = result.astype(float)
        mean = result.mean("member", skipna=False, keep_attrs=True)
        sigma = result.std("member", ddof=1, skipna=False) * math.sqrt(1 + 1 / count)
        reach = deviations * sigma
        return {
            "value": mean,
            "low": mean - reach,
            "high": mean + reach,
            "sigma": sigma,
        }

    attrs = {"confidence": confidence, "members": count}
    if isinstance(results, xr.DataArray):
        found = ends(results)
        clashes = {
            name: f"{name}_axis"
            for name in found
            if name in {*results.coords, *results.dims}
        }
        return xr.Dataset(
            {name: end.rename(clashes) for name, end in found.items()}, attrs=attrs
        )
    arrays = {
        f"{name}_{part}".removesuffix("_value"): end
        for name, result in results.data_vars.items()
        if "member" in result.dims
        for part, end in ends(result).items()
    }
    return xr.Dataset(arrays, attrs=attrs)


def _labelled(result: Any) -> Any:
    return (
        result
        if isinstance(result, xr.DataArray | xr.Dataset)
        else xr.DataArray(result)
    )
