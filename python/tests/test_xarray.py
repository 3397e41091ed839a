"""The accessor, on stores."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pytest
import xarray as xr

import topiq

Command = Callable[..., str]
Change = Callable[[xr.DataArray], xr.DataArray]

OPENINGS: list[Callable[[Path], xr.Dataset]] = [
    xr.open_zarr,
    lambda path: xr.open_zarr(path, chunks=None),
    lambda path: xr.open_zarr(path).load(),
    lambda path: xr.open_zarr(path, decode_times=False, mask_and_scale=False).chunk(
        time=5
    ),
    lambda path: xr.open_zarr(
        path, decode_times=xr.coders.CFDatetimeCoder(use_cftime=True)
    ),
]
SELECTIONS: list[Change] = [
    lambda array: array.isel(time=slice(6, 10), lon=slice(70, 90)).sel(
        lat=slice(20, 50)
    ),
    lambda array: array.isel(
        time=7, lat=slice(70, 58, -1), lon=[170, 3, 90]
    ).transpose(),
    lambda array: array.isel(lat=slice(60, 70), lon=slice(None, None, 25)).isel(
        time=-2, drop=False
    ),
]


@pytest.fixture
def lossy(store: Path) -> xr.DataArray:
    array: xr.DataArray = xr.open_zarr(store)["tas"]
    return array


def files_of(folder: Path) -> dict[Path, bytes]:
    paths = (
        path
        for path in folder.rglob("*")
        if path.is_file() and path.name != "zarr.json"
    )
    return {path.relative_to(folder): path.read_bytes() for path in paths}


@pytest.mark.parametrize("chunks", [None, {"time": 5, "lat": 50}])
def test_a_dataset_is_stored_as_the_command_line_stores_it(
    netcdf: Path, store: Path, chunks: Any, tmp_path: Path
) -> None:
    with xr.open_dataset(netcdf, chunks=chunks) as dataset:
        stored = dataset.topiq.compress(
            tmp_path / "a.zarr", abs_bound=0.1, chunks=(8, 64, 80)
        )
        ours = xr.open_zarr(tmp_path / "a.zarr")
        xr.testing.assert_identical(ours.drop_vars("tas"), dataset.drop_vars("tas"))
        assert (
            ours.tas.attrs == dataset.tas.attrs
            and abs(ours.tas - dataset.tas).max() <= 0.1
        )
    assert list(stored) == ["tas"] and [path.name for path in tmp_path.iterdir()] == [
        "a.zarr"
    ]
    assert files_of(tmp_path / "a.zarr/tas") == files_of(store / "tas")
    region = "month=7, lat=30:60"
    assert topiq.query("area_mean(tas)", stored, region=region) == topiq.query(
        "area_mean(tas)", tas=topiq.open(f"{store}:tas"), region=region
    )


def test_each_variable_has_its_bound_and_the_rest_are_exact(
    tas: xr.DataArray, tmp_path: Path
) -> None:
    part = tas[:, :20, :30]
    holed = part.where(part > 240).assign_attrs(actual_range=[np.nan, 1.0])
    holed.encoding = {"_FillValue": -999.0}
    dataset = xr.Dataset(
        {"a": part, "b": holed, "kept": part, "n": part.astype(int)}, {"height": 2.0}
    )
    stored = dataset.topiq.compress(
        tmp_path / "d.zarr", abs_bound={"a": 1}, rel_bound={"b": 1e-4}
    )
    back = xr.open_zarr(tmp_path / "d.zarr")
    assert stored["b"].max_error < 0.01 and 0.5 < stored["a"].max_error <= 1
    xr.testing.assert_identical(back[["kept", "n"]], dataset[["kept", "n"]])
    xr.testing.assert_equal(back.b.isnull(), dataset.b.isnull())
    assert back.topiq.query("mean(a + b)").value == pytest.approx(
        float((back.a.astype(float) + back.b).mean())
    )
    assert list(back.topiq.sample(2).data_vars) == ["a", "b"]
    with pytest.raises(topiq.InputError, match="not a lossy array"):
        back.topiq.query("mean(kept)")
    with pytest.raises(topiq.InputError, match="`n`: the values are int64"):
        dataset.topiq.compress(tmp_path / "d.zarr", abs_bound={"n": 1})
    grid = dataset.assign(
        kept=part.assign_attrs(standard_name="cell_area"), few=part[0]
    )
    assert list(grid.topiq.compress(tmp_path / "e.zarr", rel_bound=1e-3)) == ["a", "b"]
    with pytest.raises(topiq.InputError, match="lossy already"):
        back.topiq.compress(tmp_path / "again.zarr", abs_bound=1)


@pytest.mark.parametrize("by", ["lat,lon", "lon,month"])
def test_a_map_is_the_command_lines(
    lossy: xr.DataArray, store: Path, command: Command, by: str
) -> None:
    theirs = json.loads(
        command(
            "query",
            "mean(tas)",
            "--field",
            f"tas={store}:tas",
            "--region",
            ":,50:80",
            "--by",
            by,
            "--json",
        )
    )
    ours = lossy.isel(lat=slice(50, 80)).topiq.query("mean(tas)", by=by)
    for name in ("value", "low", "high", "sigma"):
        assert (
            ours[name].dims == tuple(by.split(","))
            and ours[name].values.ravel().tolist() == theirs[name]
        )
    assert [ours[axis["name"]].values.tolist() for axis in theirs["axes"]] == [
        axis["values"] for axis in theirs["axes"]
    ]


@pytest.mark.parametrize("opened", OPENINGS)
@pytest.mark.parametrize("select", SELECTIONS)
def test_a_selection_is_answered_for_its_own_cells(
    store: Path, opened: Callable[[Path], xr.Dataset], select: Change
) -> None:
    part = select(opened(store)["tas"])
    found = part.topiq.query("mean(diff(x, lat))", by="lat")
    steps = part.astype(float).diff("lat", label="lower")
    xr.testing.assert_allclose(
        found["value"],
        steps.mean(set(part.dims) - {"lat"})
        .reset_coords(drop=True)
        .assign_coords(found.coords),
        rtol=1e-9,
    )
    np.testing.assert_array_equal(found.lat, steps.lat)


@pytest.mark.parametrize("select", SELECTIONS)
def test_a_selections_members_are_that_part_of_the_whole_fields(
    lossy: xr.DataArray, store: Path, command: Command, select: Change, tmp_path: Path
) -> None:
    command(
        "sample", f"{store}:tas", "--members", 2, "--seed", 3, "-o", tmp_path / "m.npy"
    )
    members = select(lossy).topiq.sample(2, seed=3)
    assert members.chunks is not None and members.dims == (
        "member",
        *select(lossy).dims,
    )
    for ours, theirs in zip(members, np.load(tmp_path / "m.npy"), strict=True):
        xr.testing.assert_equal(
            ours.drop_vars("member"), select(lossy.copy(data=theirs))
        )


@pytest.mark.parametrize("chunks", [None, {}])
def test_cells_are_found_without_coordinates(
    tas: xr.DataArray, chunks: Any, tmp_path: Path
) -> None:
    topiq.compress(
        tas.values[:, :40, :40],
        tmp_path / "bare.zarr",
        abs_bound=0.1,
        chunks=(5, 16, 16),
    )
    array = xr.open_zarr(tmp_path / "bare.zarr", chunks=chunks)["data"]
    part = array[7, 35:9:-1, [2, 30, 31]]
    answer = part.topiq.query("mean(x)")
    assert answer.region.startswith("7:8,35:36+34:35+") and answer.region.endswith(
        ",2:3+30:32"
    )
    assert answer.value == pytest.approx(part.values.mean(dtype=float), rel=1e-12)
    with pytest.raises(topiq.InputError, match="select before loading"):
        array.load()[2:5].topiq.query("mean(x)")


def in_place(array: xr.DataArray) -> xr.DataArray:
    array -= np.float32(273.15)
    return array


def one_cell(array: xr.DataArray) -> xr.DataArray:
    array[3, 4, 5] = 280
    return array


@pytest.mark.parametrize("chunks", [None, {}])
@pytest.mark.parametrize(
    "change",
    [
        in_place,
        one_cell,
        lambda array: array * 2,
        lambda array: array.where(array > 260),
        lambda array: array.mean("time"),
        lambda array: array.copy(data=array.data[::-1]),
        lambda array: array.roll(lon=3),
        lambda array: array.assign_coords(lat=array.lat.values[::-1]),
        lambda array: array.assign_coords(lon=array.lon - 180),
        lambda array: array.isel(time=[1, 1]),
        lambda array: array.rename(lat="lon", lon="lat"),
    ],
)
def test_a_changed_array_is_refused(store: Path, chunks: Any, change: Change) -> None:
    array = change(xr.open_zarr(store, chunks=chunks)["tas"][:6, :30, :30])
    with pytest.raises(topiq.InputError):
        array.topiq.query("mean(x)")
    with pytest.raises(topiq.InputError):
        array.topiq.sample(2).compute()


def test_an_expression_cannot_reach_outside_a_selection(lossy: xr.DataArray) -> None:
    north = lossy.sel(lat=slice(30, 40))
    summer = north.topiq.query("mean(tas[month=7] - tas[month=1])")
    assert summer.value == pytest.approx(
        float((north[6].astype(float) - north[0]).mean())
    )
    assert north.topiq.query("mean(tas)", region="month=7") == north[6].topiq.query(
        "mean(tas)"
    )
    for array, expression in [
        (lossy[6:], "mean(tas[month=1])"),
        (north, "mean(tas[0, 0])"),
        (north[0], "mean(diff((tas), 1))"),
        (lossy.transpose(), "mean(tas[3])"),
    ]:
        with pytest.raises(topiq.InputError, match="cut down|by name"):
            array.topiq.query(expression)
    with pytest.raises(topiq.InputError, match="different cells"):
        topiq.query("mean(a - b)", a=lossy[0], b=lossy[1])


def test_a_dataarray_in_memory_keeps_its_coordinates(
    tas: xr.DataArray, tmp_path: Path
) -> None:
    part = tas[:, 40:70, :40]
    stored = part.topiq.compress(rel_bound=1e-3)
    weights = np.cos(np.deg2rad(part.lat))[::-1]
    truth = part.astype(float).weighted(weights.sortby("lat")).mean(["lat", "lon"])
    stored.save(tmp_path / "T.sz3")
    for each in (stored, topiq.open(tmp_path / "T.sz3")):
        series = topiq.query("mean(T, w)", T=each, by="time", weights={"w": weights})
        np.testing.assert_array_equal(series.time, part.time)
        np.testing.assert_allclose(series["value"], truth, atol=0.01)
    advice = part.topiq.advise(
        "area_mean(tas)", region_shape=(1, 8, 8), tolerance=0.05, compressors=["zfp"]
    )
    assert advice.checked_coverage >= 0.997


def test_any_analysis_of_the_members_gets_an_interval(
    lossy: xr.DataArray, tas: xr.DataArray
) -> None:
    def analysis(array: xr.DataArray) -> xr.DataArray:
        return (array - array.mean("lon")).rolling(time=3).mean().std("time")

    box = {"lat": slice(50, 80), "lon": slice(60, 110)}
    members = lossy.isel(box).topiq.sample(24)
    lazy = topiq.interval(analysis(members))
    assert lazy.low.chunks is not None
    found, truth = lazy.compute(), analysis(tas.isel(box))
    assert ((found.low <= truth) & (truth <= found.high)).mean() > 0.98
    assert (found.high - found.low).max() < 0.3
    xr.testing.assert_allclose(
        topiq.interval(members.compute(), analysis), found, atol=1e-4
    )
    assert set(analysis(members).to_dataset().topiq.interval()) == {
        "tas",
        "tas_low",
        "tas_high",
        "tas_sigma",
    }


def test_weights_with_no_coordinates_are_refused_on_a_reordered_array(
    store: Path,
) -> None:
    tas = xr.open_zarr(store)["tas"]
    rolled, weights = tas.roll(lon=7, roll_coords=True), np.arange(192.0)
    for unlabelled in (weights, xr.DataArray(weights, dims="lon")):
        with pytest.raises(topiq.InputError, match="no coordinate for `lon`"):
            rolled.topiq.query("mean(tas, w)", weights={"w": unlabelled})
    by_step = np.arange(12.0)[:, None, None]
    answer = rolled.topiq.query("mean(tas, w)", weights={"w": by_step})
    means = tas.astype(float).mean(["lat", "lon"])
    assert answer.value == pytest.approx(np.average(means, weights=by_step.ravel()))
