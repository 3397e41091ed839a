"""The Zarr codec `topiq`, which zarr-python finds by its entry point. It only reads."""

import asyncio
import re
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import NDArray
from zarr.abc.codec import ArrayBytesCodec, ArrayBytesCodecPartialDecodeMixin
from zarr.core.array_spec import ArraySpec
from zarr.core.buffer import NDBuffer
from zarr.storage import LocalStore

from _topiq import native
from _topiq.errors import DamagedError, InputError, TopiqError

READ_ONLY = (
    "the `topiq` codec only reads, since writing through it would compress values a second time. "
    "Write originals with `topiq.compress`, add steps with `topiq compress --append`, "
    "or call `.drop_encoding()` for a plain copy"
)
CHUNK_KEY = re.compile(r"(?P<array>.*?)/?c(?P<place>(?:[/.]\d+)*)")
# Indices travel as the bits of small positive floats, which hold them exactly and are no fill value.
TRACER_BASE = 0x3000_0000


@dataclass
class Trace:
    """While one is set, each cell reads as its own index along `axis`, and nothing is decoded."""

    axis: int
    has_reached_store: bool = False

    @staticmethod
    def indices(values: NDArray[Any]) -> NDArray[np.int64]:
        """The indices that traced values stand for."""
        return values.astype(np.float32).view(np.int32).astype(np.int64) - TRACER_BASE

    def chunk(self, place: list[int], shape: tuple[int, ...]) -> NDArray[Any]:
        """What the chunk at this place in the grid reads as."""
        self.has_reached_store = True
        first = TRACER_BASE + place[self.axis] * shape[self.axis]
        line = np.arange(first, first + shape[self.axis], dtype=np.int32)
        later_axes = (1,) * (len(shape) - self.axis - 1)
        return np.broadcast_to(line.view(np.float32).reshape(-1, *later_axes), shape)


TRACE: ContextVar[Trace | None] = ContextVar("TRACE", default=None)


@dataclass
class Origin:
    """What a codec has learnt of the one array that it belongs to."""

    shape: tuple[int, ...] | None = None
    folder: Path | None = None

    def __deepcopy__(self, memo: object) -> Self:
        # xarray copies a variable's encoding, while the first codec does the reading.
        return self


@dataclass(frozen=True)
class TopiqCodec(ArrayBytesCodec, ArrayBytesCodecPartialDecodeMixin):
    """Decodes the chunks that `topiq compress` writes."""

    is_fixed_size = False

    configuration: dict[str, Any] = field(hash=False)
    origin: Origin = field(default_factory=Origin, compare=False, repr=False)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        return cls(dict(data.get("configuration", {})))

    def to_dict(self) -> dict[str, Any]:
        return {"name": "topiq", "configuration": dict(self.configuration)}

    def __dask_tokenize__(self) -> object:
        return self.to_dict()

    def validate(self, *, shape: tuple[int, ...], **others: Any) -> None:
        # An append resizes the array before it writes, which would leave the store broken.
        if self.origin.shape not in (None, shape):
            raise InputError(READ_ONLY)
        self.origin.shape = shape

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: Any) -> int:
        raise NotImplementedError

    async def encode(self, chunks_and_specs: Any) -> NoReturn:
        raise InputError(READ_ONLY)

    async def decode(self, chunks_and_specs: Any) -> NoReturn:
        # With no codec beside this one, zarr-python decodes whole chunks only to write into them.
        raise InputError(READ_ONLY)

    async def _decode_partial_single(
        self, byte_getter: Any, selection: Any, chunk_spec: ArraySpec
    ) -> NDBuffer:
        """Only this way of decoding is told the chunk's name, and that it is missing."""
        key, store = CHUNK_KEY.fullmatch(byte_getter.path), byte_getter.store
        if key and isinstance(store, LocalStore):
            self.origin.folder = store.root.absolute() / key["array"]
        if key and (trace := TRACE.get()):
            place = [int(number) for number in re.findall(r"\d+", key["place"])]
            values = trace.chunk(place, chunk_spec.shape)
        else:
            values = await _read(byte_getter, chunk_spec)
        return chunk_spec.prototype.nd_buffer.from_numpy_array(values)[selection]


async def _read(chunk: Any, spec: ArraySpec) -> NDArray[Any]:
    name = f"the chunk {chunk.path} of {chunk.store}"
    stored = await chunk.get(prototype=spec.prototype)
    if stored is None:
        raise DamagedError(f"{name} is missing")
    try:
        data, dtype = await asyncio.to_thread(
            native.decode_chunk, stored.to_bytes(), spec.shape
        )
    except TopiqError as error:
        raise type(error)(f"{name}: {error}") from None
    if dtype != spec.dtype.to_native_dtype():
        raise DamagedError(f"{name} holds {dtype}, which its array does not")
    return np.frombuffer(data, dtype).reshape(spec.shape)
