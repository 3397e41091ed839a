"""QPET-SPERR as an external compressor, tuned for the mean square of blocks.

configs/qpet.toml runs it, in the environment that `make qpet` creates.
"""

import argparse
from pathlib import Path

import numpy as np
from numcodecs_wasm_qpet_sperr import QpetSperr


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("step", choices=["compress", "decompress"])
    parser.add_argument("input", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--shape", default="1")
    parser.add_argument("--dtype", choices=["f32", "f64"], default="f32")
    parser.add_argument("--abs", type=float, default=1.0)
    parser.add_argument("--block", default="1x1x1")
    parser.add_argument(
        "--share",
        type=float,
        default=1.0,
        help="a block's tolerance, as a share of the most that the bound allows it",
    )
    options = parser.parse_args()

    if options.step == "decompress":
        # The stream carries its own shape, type and settings.
        codec = QpetSperr(mode="qoi-symbolic", qoi="x^2", qoi_pwe=1.0)
        stream = np.fromfile(options.input, np.uint8)
        np.asarray(codec.decode(stream)).tofile(options.output)
        return

    dtype = "<f4" if options.dtype == "f32" else "<f8"
    values = np.fromfile(options.input, dtype).reshape(extents(options.shape))
    typical = float(np.sqrt(np.mean(np.square(values, dtype=np.float64))))
    codec = QpetSperr(
        mode="qoi-symbolic",
        qoi="x^2",
        qoi_block_size=extents(options.block),
        qoi_pwe=options.share * options.abs * (2 * typical + options.abs),
        data_pwe=options.abs,
    )
    options.output.write_bytes(bytes(codec.encode(values)))


def extents(text: str) -> tuple[int, ...]:
    return tuple(int(extent) for extent in text.split("x"))


if __name__ == "__main__":
    main()
