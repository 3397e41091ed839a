"""Choosing a compressor and a bound."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from _topiq import native
from topiq._arrays import ArrayLike, InMemory
from topiq._calls import PathLike, absolute, extents, interruptibly, warn
from topiq._extras import Extras, Nets, Weights


@dataclass(frozen=True)
class Advice:
    """The best setting, with the keys of `topiq advise --json`.

    Attributes:
        compressor: The choice. If only lossless storage would do it is None, as are the next five.
        abs_bound: Its bound, or for several fields one for each.
        rel_bound: The same, as a fraction of each field's range.
        ratio: The compression ratio that it gives.
        checked_coverage: The share of regions that were within the tolerance.
        gain_over_worst_case: That ratio over the ratio at the worst-case bound.
        worst_case: The setting that holds even if every cell errs in the worst direction.
        regions: How many regions were searched with, and how many others were checked.
        is_exhaustive: Whether those are all that the field has.
        candidates: Each compressor's best setting, or why it has none.
    """

    compressor: str | None
    abs_bound: float | dict[str, float] | None
    rel_bound: float | None
    ratio: float | None
    checked_coverage: float | None
    gain_over_worst_case: float | None
    worst_case: dict[str, Any] | None
    regions: int
    is_exhaustive: bool
    candidates: list[dict[str, Any]]


def advise(
    expression: str,
    fields: Mapping[str, ArrayLike] | None = None,
    /,
    *,
    region_shape: int | Sequence[int],
    tolerance: float,
    compressors: str | Sequence[str] = (),
    fill_values: Sequence[float] = (),
    weights: Weights | None = None,
    nets: Nets | None = None,
    config: PathLike | None = None,
    **named: ArrayLike,
) -> Advice:
    """Find the compressor and bound with the best ratio that keep a QoI within a tolerance.

    Args:
        expression: The QoI, as for `query`.
        fields: The originals by name, which may also be given as keywords. They are loaded whole.
        region_shape: The shape of the regions that will be asked about. 99.7% of them will hold.
        tolerance: The largest acceptable error of the QoI, in its own units.
        compressors: Those to try; SZ3, SPERR and ZFP if none is named.
        fill_values: Values that mark missing data, besides NaN.
        weights: As for `query`.
        nets: As for `query`.
        config: A sweep's config that defines compressors of its own.
    """
    if not isinstance(fields, Mapping | None):
        raise TypeError('name each field, as in `advise("mean(T)", T=array, ...)`')
    given = {**(fields or {}), **named}
    originals = [
        (name, InMemory.of(data, fill_values).to_native())
        for name, data in given.items()
    ]
    names = (
        compressors.split(",") if isinstance(compressors, str) else list(compressors)
    )
    scope, shape = (
        Extras.of(weights, nets).to_native(),
        extents(region_shape, "region_shape"),
    )
    search = native.Search()
    try:
        text = interruptibly(
            lambda: search.run(
                expression, originals, scope, shape, tolerance, names, absolute(config)
            )
        )
    finally:
        search.cancel()
    advice = Advice(**json.loads(text))
    if advice.compressor is None:
        reasons = "; ".join(
            f"{each['compressor']}: {each['reason']}" for each in advice.candidates
        )
        warn([f"no bound will do. {reasons}"])
    return advice
