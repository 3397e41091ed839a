"""Running the engine's tasks on an array's windows: by Dask if it is chunked, and else on threads.

The engine drives, so every way of running gives the same bytes as the command line.
"""

import os
import uuid
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from dask.base import compute
from dask.delayed import Delayed, delayed

from _topiq import native
from topiq._arrays import ArrayLike, Cells, Source, Window

# Outcomes wait in this process until their batch is done, so this bounds its memory.
BATCH = 256

Ranges: TypeAlias = Sequence[tuple[int, int]]


@dataclass(frozen=True)
class Job:
    """What every window of one task needs."""

    task: bytes
    cells: tuple[Cells, ...]
    config: Path | None

    def __call__(self, number: int, *blocks: ArrayLike) -> bytes:
        values = [
            cells.of(block) for cells, block in zip(self.cells, blocks, strict=True)
        ]
        return native.run_task(self.task, number, values, self.config)


@dataclass(frozen=True)
class Workers:
    """The engine calls this with each task, and takes one outcome for each window, in order."""

    original: Source
    decompressed: Source | None = None
    config: Path | None = None

    def __call__(
        self,
        task: bytes,
        label: str,
        windows: Sequence[Ranges],
        needs_decompressed: bool,
    ) -> Generator[bytes]:
        sources = [self.original]
        if needs_decompressed and self.decompressed:
            sources.append(self.decompressed)
        job = Job(task, tuple(source.cells for source in sources), self.config)
        slices = [tuple(slice(*ends) for ends in window) for window in windows]
        if any(source.is_chunked for source in sources):
            return _by_dask(job, f"topiq-{label.replace(' ', '-')}", sources, slices)
        return _on_threads(job, sources, slices)


def _by_dask(
    job: Job, name: str, sources: list[Source], windows: list[Window]
) -> Generator[bytes]:
    # One copy of the task in the graph, however many windows use it.
    shared, token = delayed(job, traverse=False), uuid.uuid4().hex

    def task(number: int) -> Delayed:
        blocks = (source.array[windows[number]] for source in sources)
        run: Delayed = delayed(Job.__call__)(
            shared, number, *blocks, dask_key_name=(f"{name}-{token}", number)
        )
        return run

    for first in range(0, len(windows), BATCH):
        yield from compute(*map(task, range(len(windows))[first : first + BATCH]))


def _on_threads(
    job: Job, sources: list[Source], windows: list[Window]
) -> Generator[bytes]:
    cores = (
        len(os.sched_getaffinity(0))
        if hasattr(os, "sched_getaffinity")
        else os.cpu_count()
    )
    pool, pending = ThreadPoolExecutor(cores, "topiq"), deque[Future[bytes]]()
    try:
        for number, window in enumerate(windows):
            # Read here, since HDF5 and NetCDF libraries do not bear threads.
            pending.append(
                pool.submit(job, number, *(source.read(window) for source in sources))
            )
            if len(pending) > (cores or 1):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        # Nothing may still be writing to a draft once it is let go.
        pool.shutdown(cancel_futures=True)
