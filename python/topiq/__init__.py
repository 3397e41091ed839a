"""Error-bounded lossy compression, with an interval on every answer from the compressed data.

    stored = topiq.compress(array, compressor="sz3", rel_bound=1e-3)
    topiq.query("mean(T^2)", T=stored, region="0:10, 20:50").interval

Importing it also gives xarray's objects a `.topiq` accessor.
"""

from _topiq.errors import (
    CompressorError,
    DamagedError,
    InputError,
    TopiqError,
    TopiqWarning,
)
from _topiq.native import __version__
from topiq._accessors import DataArrayAccessor, DatasetAccessor
from topiq._advice import Advice, advise
from topiq._compress import compress, profile
from topiq._interval import interval
from topiq._members import sample
from topiq._query import Answer, query
from topiq._stored import Compressed, Metadata, Stored, open
from topiq._sweep import sweep, tables

__all__ = [
    "Advice",
    "Answer",
    "Compressed",
    "CompressorError",
    "DamagedError",
    "DataArrayAccessor",
    "DatasetAccessor",
    "InputError",
    "Metadata",
    "Stored",
    "TopiqError",
    "TopiqWarning",
    "__version__",
    "advise",
    "compress",
    "interval",
    "open",
    "profile",
    "query",
    "sample",
    "sweep",
    "tables",
]
