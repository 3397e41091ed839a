"""What the tests share: the real sample field, a store of it, and the command line."""

import subprocess
from collections.abc import Callable
from pathlib import Path

import pytest
import xarray as xr

from _topiq import LAUNCHER


@pytest.fixture(scope="session")
def netcdf() -> Path:
    return Path(__file__).parents[2] / "data" / "tas_monthly.nc"


@pytest.fixture
def tas(netcdf: Path) -> xr.DataArray:
    return xr.load_dataset(netcdf)["tas"]


@pytest.fixture(scope="session")
def command() -> Callable[..., str]:
    def run(*words: object) -> str:
        done = subprocess.run(
            [*LAUNCHER, *map(str, words)], capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.fixture(scope="session")
def store(
    netcdf: Path, command: Callable[..., str], tmp_path_factory: pytest.TempPathFactory
) -> Path:
    """The command line's, in chunks that do not divide the field. No test changes it."""
    path = tmp_path_factory.mktemp("shared") / "tas.zarr"
    command(
        "compress", netcdf, "-c", "sz3", "--abs", 0.1, "--chunk", "8x64x80", "-o", path
    )
    return path
