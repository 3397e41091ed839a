"""The weights and nets that an expression may use."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import xarray as xr

from _topiq import native
from topiq._arrays import ArrayLike, InMemory
from topiq._calls import PathLike

Weights: TypeAlias = Mapping[str, ArrayLike]
Nets: TypeAlias = Mapping[str, PathLike | tuple[PathLike, str]]


@dataclass(frozen=True)
class Extras:
    """Weights and nets, in a form that can be sent to a worker."""

    weights: dict[str, InMemory]
    nets: list[tuple[str, Path, str | None]]

    @staticmethod
    def of(weights: Weights | None, nets: Nets | None) -> "Extras":
        """Load the weights, which may be of any real type."""
        loaded = {
            name: InMemory.of(_floats(array)) for name, array in (weights or {}).items()
        }
        files = []
        for name, net in (nets or {}).items():
            path, activation = net if isinstance(net, tuple) else (net, None)
            files.append((name, Path(path).absolute(), activation))
        return Extras(loaded, files)

    def to_native(self) -> native.Scope:
        weights = [(name, each.to_native()) for name, each in self.weights.items()]
        return native.Scope(weights, self.nets)


def _floats(weights: ArrayLike) -> ArrayLike:
    array = weights if isinstance(weights, xr.DataArray) else np.asanyarray(weights)
    return array.astype(float) if array.dtype.kind in "biu" else array
