"""Compressors whose Python packages have no numcodecs codec: any class like these will do.

configs/zoo.toml and configs/timing.toml run them, in the environment that `make zoo` creates.
"""

from typing import Any

import fpzip
import numpy as np
import pysz
from numpy.typing import NDArray


class Fpzip:
    """fpzip, keeping each value's leading `precision` bits."""

    def __init__(self, precision: int) -> None:
        self.precision = precision

    def encode(self, buf: NDArray[Any]) -> Any:
        return fpzip.compress(buf, precision=self.precision)

    def decode(self, buf: bytes, out: NDArray[Any]) -> Any:
        return fpzip.decompress(buf)


class Sz3:
    """SZ3 through its authors' own bindings."""

    def __init__(self, bound: float) -> None:
        self.bound = bound

    def encode(self, buf: NDArray[Any]) -> Any:
        config = pysz.szConfig()
        config.errorBoundMode = pysz.szErrorBoundMode.ABS
        config.absErrorBound = self.bound
        return pysz.sz.compress(buf, config)[0]

    def decode(self, buf: NDArray[np.uint8], out: NDArray[Any]) -> Any:
        return pysz.sz.decompress(buf, out.dtype.type, out.shape)[0]
