"""Living inside Python: threads, forks, Ctrl-C, and sweeps."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import psutil
import pytest
import xarray as xr
from numpy.typing import NDArray

import topiq
from _topiq import native

SWEEP = """
rel_bounds = [1e-3]

[[dataset]]
name = "NA"
block = [4, 16, 16]
fields.T.path = "T.npy"
qois.mean = "mean(T)"
"""


def synthetic(*shape: int) -> NDArray[np.float32]:
    return np.random.default_rng(0).standard_normal(shape, np.float32).cumsum(-1)


def test_other_threads_run_while_the_engine_does() -> None:
    original = synthetic(32, 128, 128)
    fields = [native.Field(values, (), None) for values in (original, original.round())]
    with ThreadPoolExecutor(1) as pool:
        ticks, work = (
            [time.monotonic()],
            pool.submit(native.profile, fields[0], fields[1], None),
        )
        while not work.done():
            time.sleep(0.001)
            ticks.append(time.monotonic())
    assert len(ticks) > 5 and np.diff(ticks).max() < 0.5 * (ticks[-1] - ticks[0])


def test_compressors_run_beside_busy_threads_and_in_forks() -> None:
    script = """
import multiprocessing, threading, numpy as np, topiq
from concurrent.futures import ThreadPoolExecutor
synthetic = np.random.default_rng(0).standard_normal((8, 16, 16)).cumsum(-1)
def busy():
    square = np.ones((300, 300))
    while not done.is_set():
        assert (square @ square)[0, 0] == 300 and [str(number) for number in range(1000)]
def trip(name):
    return topiq.compress(synthetic, compressor=name, abs_bound=0.1).metadata
def advise():
    return topiq.advise("mean(T)", T=synthetic, region_shape=(2, 4, 4), tolerance=0.1, compressors="zfp")
names, done = ["sz3", "sperr", "zfp"], threading.Event()
alone, advice = list(map(trip, names)), advise()
with ThreadPoolExecutor(5) as pool:
    background = pool.submit(busy)
    try:
        assert list(pool.map(trip, names * 10)) == alone * 10
    finally:
        done.set()
    background.result()
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply(advise) == advice and pool.map(trip, names) == alone
"""
    subprocess.run([sys.executable, "-P", "-c", script], check=True, timeout=120)


@pytest.mark.parametrize(
    "call",
    [
        lambda field, folder: topiq.compress(field, abs_bound=0.1),
        lambda field, folder: topiq.compress(
            field, folder / "a.zarr", abs_bound=0.1, chunks=(8, 64, 64)
        ),
        lambda field, folder: topiq.advise(
            "mean(T)", T=field, region_shape=(4, 64, 64), tolerance=0.01
        ),
        lambda field, folder: topiq.sweep(out=folder / "out"),
    ],
)
def test_ctrl_c_ends_a_long_call(
    call: Callable[[Any, Path], object], tmp_path: Path
) -> None:
    field, sent = synthetic(64, 256, 256), []

    def interrupt() -> None:
        sent.append(time.monotonic())
        os.kill(os.getpid(), signal.SIGINT)

    previous, timer = (
        signal.signal(signal.SIGINT, signal.default_int_handler),
        threading.Timer(0.3, interrupt),
    )
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            call(field, tmp_path)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    assert time.monotonic() - sent[0] < 3 and not (tmp_path / "a.zarr").exists()


def test_a_run_that_fails_leaves_no_store_and_the_next_finishes_it(
    tas: xr.DataArray, tmp_path: Path
) -> None:
    def failing(block: Any, block_id: tuple[int, ...]) -> Any:
        if block_id[0] == 2:
            raise ZeroDivisionError("the user's own")
        return block

    path, values = (
        tmp_path / "a.zarr",
        dask.array.from_array(tas.values[:, :32, :32], (4, 32, 32)),
    )
    with pytest.raises(ZeroDivisionError, match="the user's own"):
        topiq.compress(
            values.map_blocks(failing, meta=values._meta),
            path,
            abs_bound=0.1,
            chunks=(4, 32, 32),
        )
    assert not path.exists()
    resumed = topiq.compress(values, path, abs_bound=0.1, chunks=(4, 32, 32))
    assert (
        resumed.metadata
        == topiq.compress(
            values, tmp_path / "b.zarr", abs_bound=0.1, chunks=(4, 32, 32)
        ).metadata
    )
    assert sorted(each.name for each in tmp_path.iterdir()) == ["a.zarr", "b.zarr"]


def test_a_sweep_runs_and_its_tables_are_read(
    tas: xr.DataArray, tmp_path: Path, capsys: pytest.CaptureFixture[str]
) -> None:
    np.save(tmp_path / "T.npy", tas.values[:, :48, :48])
    config = tmp_path / "mine.toml"
    config.write_text(SWEEP)
    tables = topiq.sweep(
        config,
        out=tmp_path / "out",
        compressors=["sz3", "zfp"],
        flags=["--skip-costly"],
    )
    trips = tables["compression"]
    assert sorted(trips.compressor) == ["sz3", "zfp"] and set(trips.status) == {"ok"}
    assert (
        set(trips.dataset) == {"NA"}
        and (trips.ratio > 2).all()
        and len(tables["calibration"])
    )
    again = topiq.sweep(
        config,
        out=tmp_path / "out",
        compressors=["sz3", "zfp"],
        flags=["--skip-costly"],
    )
    assert "0 units to run, 2 already done" in capsys.readouterr().err and again[
        "compression"
    ].equals(trips)
    with pytest.raises(topiq.TopiqError, match="sz4"):
        topiq.sweep(config, out=tmp_path / "out", compressors="sz4")


def test_a_crash_is_an_exception_and_a_lost_broker_is_replaced(
    netcdf: Path, tmp_path: Path
) -> None:
    project, field = netcdf.parents[1], synthetic(16, 16)
    flags = [
        "-shared",
        "-fPIC",
        "-DABI_SKEW=0",
        f"-I{project}/vendor",
        "-o",
        f"{tmp_path}/bad.so",
    ]
    subprocess.run(["c++", *flags, f"{project}/tests/data/misbehaving.cpp"], check=True)
    (tmp_path / "bad.toml").write_text(
        "[plugin.bad]\nlibrary = 'bad.so'\noptions = 'crash'"
    )
    with pytest.raises(topiq.CompressorError, match="SIGSEGV"):
        topiq.compress(
            field, compressor="bad", abs_bound=0.1, config=tmp_path / "bad.toml"
        )
    brokers = [
        child
        for child in psutil.Process().children()
        if child.cmdline()[-1:] == ["broker"]
    ]
    assert brokers
    for broker in brokers:
        broker.kill()
        os.waitid(os.P_PID, broker.pid, os.WEXITED | os.WNOWAIT)
    assert 0 < topiq.compress(field, abs_bound=0.1).max_error <= 0.1


def test_the_stub_matches_the_native_module(tmp_path: Path) -> None:
    subprocess.run(
        [sys.executable, "-P", "-m", "mypy.stubtest", "_topiq.native"],
        check=True,
        cwd=tmp_path,
    )
