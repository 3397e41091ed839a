"""QPET-SPERR as a numcodecs codec, tuned for the mean square of blocks.

configs/qpet.toml runs it, in the environment that `make qpet` creates.
"""

from typing import Any

import numpy as np
from numcodecs_wasm_qpet_sperr import QpetSperr
from numpy.typing import NDArray


class MeanSquare:
    """QPET's tolerance is on the QoI, so this sets it from each field's values."""

    def __init__(self, bound: float, block: list[int], share: float) -> None:
        """`share` is a block's tolerance over the most that `bound` allows it."""
        self.bound, self.block, self.share = bound, block, share

    def encode(self, buf: NDArray[Any]) -> Any:
        typical = float(np.sqrt(np.mean(np.square(buf, dtype=np.float64))))
        return QpetSperr(
            mode="qoi-symbolic",
            qoi="x^2",
            qoi_block_size=self.block,
            qoi_pwe=self.share * self.bound * (2 * typical + self.bound),
            data_pwe=self.bound,
        ).encode(buf)

    def decode(self, buf: Any, out: Any = None) -> Any:
        # The stream carries its own shape, type and settings.
        return QpetSperr(mode="qoi-symbolic", qoi="x^2", qoi_pwe=1.0).decode(buf, out)
