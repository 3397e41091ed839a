"""Stores as zarr-python and xarray read them."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import topiq


@pytest.fixture
def copy(store: Path, tmp_path: Path) -> Path:
    return Path(shutil.copytree(store, tmp_path / "copy.zarr"))


def test_xarray_opens_a_store_with_no_import(store: Path, netcdf: Path) -> None:
    script = """
import sys, xarray
lossy, original = xarray.open_zarr(sys.argv[1]).tas, xarray.open_dataset(sys.argv[2]).tas
assert lossy.chunks and 0 < abs(lossy - original).max() <= 0.1 and "topiq" not in sys.modules
"""
    subprocess.run([sys.executable, "-P", "-c", script, store, netcdf], check=True)


def test_every_way_of_indexing_reads_the_same_cells(store: Path) -> None:
    array = zarr.open_array(store / "tas", mode="r")
    whole, rows = np.asarray(array[...]), np.array([95, 3, 70])
    assert array[11, 95, 191] == whole[11, 95, 191]
    np.testing.assert_array_equal(array[9, 10:90:7], whole[9, 10:90:7])
    np.testing.assert_array_equal(
        array.oindex[2, rows, rows], whole[2][np.ix_(rows, rows)]
    )
    np.testing.assert_array_equal(
        array.vindex[rows % 12, rows, rows], whole[rows % 12, rows, rows]
    )


@pytest.mark.parametrize("harm", ["remove", "empty", "cut", "flip"])
def test_a_bad_chunk_is_named_and_the_others_are_read(copy: Path, harm: str) -> None:
    chunk = copy / "tas/c/1/0/2"
    data = chunk.read_bytes()
    chunk.unlink()
    if harm != "remove":
        flipped = data[:200] + bytes([data[200] ^ 1]) + data[201:]
        chunk.write_bytes({"empty": b"", "cut": data[:-20], "flip": flipped}[harm])
    array = xr.open_zarr(copy)["tas"]
    members = array.topiq.sample(2)
    assert array[:8].notnull().all() and members[:, :8].notnull().all()
    assert array[:8].topiq.query("mean(tas)").value
    for read in (
        array.compute,
        members.compute,
        lambda: array.topiq.query("mean(tas)", by="time"),
    ):
        with pytest.raises((topiq.TopiqError, OSError), match="c/1/0/2"):
            read()


def test_writing_through_the_codec_is_refused_and_changes_nothing(
    copy: Path, tmp_path: Path
) -> None:
    def contents() -> dict[Path, bytes]:
        return {path: path.read_bytes() for path in copy.rglob("*") if path.is_file()}

    before, dataset, array = (
        contents(),
        xr.open_zarr(copy),
        zarr.open_array(copy / "tas", mode="r+"),
    )
    for write in (
        lambda: array.__setitem__((0, 0, 0), 1.0),
        lambda: array.__setitem__(..., array.fill_value),
        lambda: array.append(np.zeros((1, 96, 192), "f4")),
        lambda: dataset.to_zarr(tmp_path / "other.zarr", consolidated=False),
    ):
        with pytest.raises(topiq.InputError, match="topiq.compress"):
            write()
    assert contents() == before
    dataset.drop_encoding().to_zarr(tmp_path / "plain.zarr", consolidated=False)
    xr.testing.assert_equal(
        xr.open_zarr(tmp_path / "plain.zarr", consolidated=False), dataset
    )


def test_a_lost_coordinate_of_a_store_from_python_is_named(
    tas: xr.DataArray, tmp_path: Path
) -> None:
    topiq.compress(tas[:2], tmp_path / "s.zarr", abs_bound=0.1)
    (tmp_path / "s.zarr/lat/c/0").unlink()
    with pytest.raises(topiq.TopiqError, match="lat/c/0 is missing"):
        topiq.open(tmp_path / "s.zarr")
