"""Check that two Dask workers, each with less memory than a synthetic field, equal the command line.

A worker is killed midway through compressing, and another midway through a map.
"""

import argparse
import json
import math
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from distributed import Client, LocalCluster, SchedulerPlugin

import topiq
from _topiq import LAUNCHER

BOUND = 0.05


class Killer(SchedulerPlugin):  # type: ignore[misc,unused-ignore]
    """Kills the worker that finishes the `count`th task of a kind, and with it that result."""

    def __init__(self, pids: dict[str, int], kind: str, count: int) -> None:
        self.pids, self.kind, self.left = pids, kind, count

    def transition(
        self, key: Any, start: str, finish: str, *more: Any, **named: Any
    ) -> None:
        if (start, finish) == ("processing", "memory") and self.kind in str(key):
            self.left -= 1
            if self.left == 0:
                os.kill(self.pids[named["worker"]], signal.SIGKILL)

    def __reduce__(self) -> Any:
        return Killer, (self.pids, self.kind, self.left)


@contextmanager
def step(
    title: str, client: Client, kill_at: tuple[str, int] | None = None
) -> Iterator[None]:
    """Time a step, and check that exactly the workers that it was to lose were lost."""
    client.wait_for_workers(2)
    before, started = client.run(os.getpid), time.monotonic()
    if kill_at:
        client.register_plugin(Killer(before, *kill_at), name=title)
    yield
    client.wait_for_workers(2)
    lost = len(set(before.values()) - set(client.run(os.getpid).values()))
    peaks = sorted(client.run(peak_mb).values())
    print(
        f"{title}: {time.monotonic() - started:.0f} s, {lost} killed, workers' peaks {peaks} MB",
        flush=True,
    )
    assert lost == bool(kill_at)


def peak_mb() -> int:
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 // 10**6


def write_synthetic(path: Path, shape: tuple[int, ...], chunk: tuple[int, ...]) -> None:
    """Travelling waves with a trend and some noise, as plain Zarr."""
    steps, rows, columns = shape
    group = zarr.open_group(path, mode="w")
    field = group.create_array(
        "T",
        shape=shape,
        chunks=chunk,
        dtype="f4",
        compressors=None,
        fill_value=np.nan,
        dimension_names=["step", "y", "x"],
    )
    random = np.random.default_rng(0)
    y, x = np.ogrid[:rows, :columns]
    for first in range(0, steps, chunk[0]):
        t = np.arange(first, min(first + chunk[0], steps))[:, None, None]
        waves = 280 + 10 * np.cos(y / 37) * np.sin(x / 23 + t / 9) + t / 100
        field[first : first + len(t)] = waves + random.normal(0, 0.1, waves.shape)


def contents(folder: Path) -> dict[Path, bytes]:
    paths = (
        path
        for path in folder.rglob("*")
        if path.is_file() and path.name != "zarr.json"
    )
    return {path.relative_to(folder): path.read_bytes() for path in paths}


def compare(
    client: Client,
    program: list[str],
    shape: tuple[int, ...],
    chunk: tuple[int, ...],
    work: Path,
) -> None:
    def command(*words: object) -> str:
        return subprocess.check_output([*program, *map(str, words)], text=True)

    source, theirs, ours = (
        work / f"{name}.zarr" for name in ("synthetic", "theirs", "ours")
    )
    write_synthetic(source, shape, chunk)
    command(
        "compress",
        source,
        "-c",
        "sz3",
        "--abs",
        BOUND,
        "--chunk",
        "x".join(map(str, chunk)),
        "-o",
        theirs,
    )
    original, field = xr.open_zarr(source, consolidated=False)["T"], f"T={theirs}:T"
    grid = [math.ceil(extent / side) for extent, side in zip(shape, chunk, strict=True)]

    with step("compress", client, ("compressing", math.prod(grid) // 2)):
        original.topiq.compress(ours, abs_bound=BOUND, chunks=chunk)
    assert contents(ours / "T") == contents(theirs / "T"), (
        "the chunks or the metadata differ"
    )
    lossy = xr.open_zarr(ours)["T"]

    with step("one answer", client):
        answer = lossy.topiq.query("mean(T^2)")
    expected = json.loads(command("query", "mean(T^2)", "--field", field, "--json"))
    assert [answer.value, list(answer.interval)] == [
        expected["value"],
        expected["interval"],
    ]

    with step("a map", client, ("tile", grid[1] * grid[2] // 2)):
        found = lossy.topiq.query("trend(T, step)", by=["y", "x"])
    command(
        "query",
        "trend(T, step)",
        "--field",
        field,
        "--by",
        "y,x",
        "-o",
        work / "map.npz",
    )
    for name in found:
        np.testing.assert_array_equal(found[name], np.load(work / "map.npz")[name])

    box = [slice(side - 3, side + 3) for side in chunk]
    with step("members", client):
        members = lossy.topiq.sample(2)
        means = members.astype(float).mean(["step", "y", "x"]).values
        part = members[:, *box].values
    region = ",".join(f"{cells.start}:{cells.stop}" for cells in box)
    command(
        "sample",
        f"{theirs}:T",
        "--members",
        2,
        "--region",
        region,
        "-o",
        work / "members.npy",
    )
    np.testing.assert_array_equal(part, np.load(work / "members.npy"))
    np.testing.assert_allclose(
        means, float(original.astype(float).mean()), atol=BOUND / 10
    )

    with step("profile", client):
        metadata = original.topiq.profile(lossy)
    assert metadata.max_error == topiq.open(theirs).max_error


def main() -> None:
    def extents(text: str) -> tuple[int, ...]:
        return tuple(map(int, text.split("x")))

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--topiq", help="the binary to compare with [default: the package's command]"
    )
    parser.add_argument("--shape", type=extents, default="128x1024x1024")
    parser.add_argument("--chunk", type=extents, default="64x128x128")
    parser.add_argument(
        "--memory-mb", type=int, default=500, help="each worker's limit"
    )
    parser.add_argument(
        "--small", action="store_true", help="allow a field that would fit a worker"
    )
    options = parser.parse_args()
    size = math.prod(options.shape) * 4 / 1e6
    print(
        f"synthetic field of {size:.0f} MB; two workers of {options.memory_mb} MB",
        flush=True,
    )
    assert options.small or options.memory_mb < size
    with (
        tempfile.TemporaryDirectory() as work,
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit=options.memory_mb * 10**6,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address=None,
            local_directory=work,
        ) as cluster,
        Client(cluster) as client,
    ):
        program = [options.topiq] if options.topiq else LAUNCHER
        compare(client, program, options.shape, options.chunk, Path(work))
    print(f"cluster: equal to the command line; the client's peak was {peak_mb()} MB")


if __name__ == "__main__":
    main()
