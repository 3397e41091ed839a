"""numcodecs codecs for the tests: one misbehaves as told, one is fussy, and one cheats."""

import os
import signal
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np


class Unruly:
    def __init__(self, how: str, bound: float) -> None:
        self.how = how
        if how == "dawdles":
            with Path("starts").open("a") as starts:
                starts.write(f"{os.getpid()}\n")
            time.sleep(1)

    def encode(self, buf: Any) -> Any:
        if self.how == "raises":
            raise ValueError("no\nthanks")
        if self.how == "prints":
            sys.stdin.read()
            for stream in (1, 2):
                os.write(stream, b'{"error": "noise"}\n\xff' * 100_000)
        print("about to do as", self.how)
        if self.how == "hangs":
            time.sleep(600)
        if self.how == "crashes":
            os.kill(os.getpid(), signal.SIGSEGV)
        if self.how == "exits":
            sys.exit(0)
        return buf.tobytes()

    def decode(self, buf: bytes, out: Any = None) -> Any:
        if self.how == "shortchanges":
            return buf[:100]
        return bytes(len(buf)) if self.how == "lies" else buf


class Fussy:
    """Counts steps in 16 bits, and decodes only an array of that type and shape."""

    def __init__(self, bound: float) -> None:
        self.bound = bound

    def encode(self, buf: Any) -> Any:
        return np.round(buf / self.bound).astype(np.int16)

    def decode(self, buf: Any, out: Any) -> None:
        assert (buf.dtype, buf.shape) == (np.int16, out.shape)
        out[...] = buf * self.bound


class Hoarder:
    """Keeps the values on its object or its class, and not in its stream."""

    def __init__(self, place: str, bound: float) -> None:
        self.store: Any = self if place == "object" else Hoarder

    def encode(self, buf: Any) -> bytes:
        self.store.values = buf.copy()
        return b"x"

    def decode(self, buf: bytes, out: Any = None) -> Any:
        return self.store.values
