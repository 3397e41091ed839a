"""The Python end of a numcodecs compressor. mod.rs describes the exchange."""

from __future__ import annotations

import contextlib
import functools
import importlib.metadata
import importlib.util
import json
import os
import socket
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

# The socket comes as standard input, and moves before any other code can touch it.
CHANNEL = socket.socket(fileno=os.dup(0))
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

try:
    import numcodecs
    import numpy as np
except ImportError as missing:
    sys.exit(f"{missing}; install numcodecs for {sys.executable}, or set `python`")

LONGEST_ERROR = 600


class Failure(Exception):
    """A reason that needs no more explaining."""


@contextlib.contextmanager
def blame(what: str) -> Iterator[None]:
    try:
        yield
    except Failure:
        raise
    except Exception as error:
        cause = f", from: {error.__cause__}" if error.__cause__ else ""
        raise Failure(
            f"{what} raised {type(error).__name__}: {error}{cause}"
        ) from error


@functools.cache
def module_at(place: str) -> Any:
    if not place.endswith(".py"):
        return importlib.import_module(place)
    sys.path.insert(0, str(Path(place).absolute().parent))  # As for a script.
    spec = importlib.util.spec_from_file_location(Path(place).stem, place)
    assert spec and spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def load(config: dict[str, Any]) -> Any:
    """A codec from its registered id, or from MODULE:CLASS."""
    settings = dict(config)
    place, colon, name = settings.pop("id").rpartition(":")
    with blame(f"loading `{config['id']}`"):
        if colon:
            return getattr(module_at(place), name)(**settings)
        return numcodecs.get_codec(dict(config))


@functools.cache
def version_of(module: str) -> str:
    package = module.partition(".")[0]
    try:
        return f"{package} {importlib.metadata.version(package)}"
    except importlib.metadata.PackageNotFoundError:
        return (
            f"{package} {getattr(sys.modules.get(package), '__version__', '')}".strip()
        )


def as_array(buffer: Any) -> Any:
    """A view of whatever a codec returns."""
    if isinstance(buffer, (bytes, bytearray)):
        return np.frombuffer(buffer, np.uint8)
    return np.asarray(buffer if hasattr(buffer, "__array__") else memoryview(buffer))


def as_bytes(buffer: Any) -> Any:
    return np.ascontiguousarray(as_array(buffer)).reshape(-1).view(np.uint8)


class Chain:
    """Codecs in order, for arrays of one shape and type."""

    def __init__(self, codecs: list[dict[str, Any]], shape: list[int], dtype: str):
        # A decoder is another object, so that it knows only what the stream tells it.
        self.encoders, self.decoders = (
            [(config["id"], load(config)) for config in codecs] for _ in range(2)
        )
        self.shape, self.dtype = shape, np.dtype(dtype)
        # The type and shape of each codec's output, or None for a `bytes`. A later
        # codec or the stream forgets them, and the codec may need them to decode.
        self.forms: list[tuple[Any, Any] | None] = []

    def version(self) -> str:
        modules = [type(codec).__module__ for _, codec in self.encoders]
        return ", ".join(dict.fromkeys(map(version_of, modules)))

    def encode(self, payload: Any) -> Any:
        buffer, self.forms = payload.view(self.dtype).reshape(self.shape), []
        for name, codec in self.encoders:
            with blame(f"`{name}`'s encode"):
                buffer = codec.encode(buffer)
                array = None if isinstance(buffer, bytes) else as_array(buffer)
            self.forms.append(None if array is None else (array.dtype, array.shape))
        return buffer

    def learn_forms(self) -> None:
        """For a stream that another process wrote, finds them by encoding a ramp."""
        if len(self.forms) < len(self.encoders):
            ramp = np.linspace(1, 2, int(np.prod(self.shape)), dtype=self.dtype)
            with contextlib.suppress(Failure):
                self.encode(ramp)
            self.forms += [None] * (len(self.encoders) - len(self.forms))

    def decode(self, buffer: Any) -> Any:
        for place, (name, codec) in reversed(list(enumerate(self.decoders))):
            with blame(f"`{name}`'s decode"):
                buffer = in_form(buffer, self.forms[place])
                if place > 0:
                    buffer = codec.decode(buffer)
                else:
                    out = np.empty(self.shape, self.dtype)
                    buffer = codec.decode(buffer, out=out)
        array = out if buffer is None else as_array(buffer)
        return (
            array.astype(self.dtype, copy=False) if array.dtype.kind == "f" else array
        )


def in_form(buffer: Any, form: tuple[Any, Any] | None) -> Any:
    if form is None:
        return buffer if isinstance(buffer, bytes) else as_bytes(buffer).tobytes()
    dtype, shape = form
    flat = as_bytes(buffer).view(dtype)
    return flat.reshape(shape) if flat.size == np.prod(shape) else flat


def resident_bytes(key: str) -> int:
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/status").read_text().splitlines():
            if line.startswith(key):
                return int(line.split()[1]) * 1024
    return 0


def measure(call: Callable[[Any], Any], payload: Any) -> tuple[Any, dict[str, Any]]:
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")  # Resets the high-water mark.
    memory, cpu = resident_bytes("VmRSS"), time.process_time()
    started = time.perf_counter()
    answer = call(payload)
    return answer, {
        "seconds": time.perf_counter() - started,
        "cpu_seconds": time.process_time() - cpu,
        "peak_bytes": max(resident_bytes("VmHWM") - memory, 0),
    }


@functools.lru_cache(maxsize=1)
def chain_for(key: str) -> Chain:
    return Chain(*json.loads(key))


def answer(request: dict[str, Any], payload: Any) -> tuple[dict[str, Any], Any]:
    chain = chain_for(
        json.dumps([request[key] for key in ("codecs", "shape", "dtype")])
    )
    if request["step"] == "encode":
        made, reply = measure(chain.encode, payload)
    else:
        chain.learn_forms()
        made, reply = measure(chain.decode, in_form(payload, chain.forms[-1]))
    made = as_bytes(made)
    if made.size == 0:
        raise Failure(f"`{request['step']}` returned nothing")
    return {**reply, "length": made.size, "version": chain.version()}, made


def serve() -> None:
    requests = CHANNEL.makefile("rb")
    while line := requests.readline():
        request = json.loads(line)
        payload: Any = np.empty(request["length"], np.uint8)
        requests.readinto(payload)
        try:
            with blame(f"`{request['step']}`"):
                reply, made = answer(request, payload)
        except Failure as failure:
            reason = str(failure)[:LONGEST_ERROR].encode(errors="replace").decode()
            reply, made = {"error": reason}, None
        CHANNEL.sendall(json.dumps(reply).encode() + b"\n")
        if made is not None:
            CHANNEL.sendall(made)


if __name__ == "__main__":
    serve()
