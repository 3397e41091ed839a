"""A wrapper that knows only libpressio's external-compressor protocol.

It counts steps of `pressio:abs`, and differences them along the fastest axis, which
it takes to be the first dimension. Its stream is zlib's bytes, or else typed.
"""

import argparse
import json
import sys
import time
import zlib
from pathlib import Path

import numpy as np

TYPES = {"float": "f4", "double": "f8", "int32": "i4", "byte": "u1"}

parser = argparse.ArgumentParser()
for flag in ("api", "mode", "config_name", "options", "input", "itype", "otype"):
    parser.add_argument(f"--{flag}", required=True)
for flag in ("idim", "odim"):
    parser.add_argument(f"--{flag}", type=int, action="append")
parser.add_argument("--output")
parser.add_argument("--external_style", default="bytes")
given = parser.parse_args()
style, step = given.external_style, json.loads(given.options)["pressio:abs"]
if style == "fails":
    sys.exit("only 5-d data will do")
print({"chats": "hello", "json": "external:api=json:1"}.get(style, "external:api=5"))
print("a warning", file=sys.stderr)

data = np.fromfile(given.input, TYPES[given.itype]).reshape(given.idim[::-1])
started = time.perf_counter()
if given.mode == "compress":
    steps = np.round(data.astype("f8") / step)
    made, dtype = np.diff(steps, prepend=0).astype("i4"), "int32"
    if style != "typed":
        made, dtype = np.frombuffer(zlib.compress(made.tobytes()), "u1"), "byte"
else:
    if given.itype == "byte":
        data = np.frombuffer(zlib.decompress(data.tobytes()), "i4")
        data = data.reshape(given.odim[::-1])
    made, dtype = (data.cumsum(-1) * step).astype(TYPES[given.otype]), given.otype
milliseconds = 1000 * (time.perf_counter() - started)

# libpressio's own example chooses its path, too.
path = Path(f"{given.input}.made" if style == "typed" else given.output)
made.tofile(path)
with Path("calls").open("a") as calls:
    print(style, given.mode, given.idim, given.odim, path.stat().st_size, file=calls)
answer = {"output:0:path": str(path), "output:0:dtype": dtype}
if style == "json":
    print(json.dumps({**answer, "output:0:dims": made.shape[::-1]}))
else:
    dims = [("output:0:dims", extent) for extent in made.shape[::-1]]
    for key, value in [*answer.items(), *dims, ("metric:time", milliseconds)]:
        print(f"{key}={value}")
