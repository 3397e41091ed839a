"""Plain arrays."""

import json
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import pytest
import xarray as xr
from numpy.typing import NDArray

import topiq

Command = Callable[..., str]


@pytest.fixture
def field(tas: xr.DataArray) -> NDArray[np.float32]:
    return tas.values[:, 30:70, :48].copy()


def test_a_file_and_its_answers_are_the_command_lines(
    field: NDArray[Any], command: Command, tmp_path: Path
) -> None:
    np.save(tmp_path / "T.npy", field)
    command(
        "compress",
        tmp_path / "T.npy",
        "-c",
        "zfp",
        "--rel",
        1e-3,
        "-o",
        tmp_path / "theirs.zfp",
    )
    stored = topiq.compress(field, compressor="zfp", rel_bound=1e-3)
    stored.save(tmp_path / "ours.zfp")
    for suffix in ("zfp", "zfp.topiq"):
        assert (tmp_path / f"ours.{suffix}").read_bytes() == (
            tmp_path / f"theirs.{suffix}"
        ).read_bytes()
    assert 0 < np.abs(stored.values - field).max() <= stored.abs_bound
    assert stored.ratio == field.nbytes / (tmp_path / "ours.zfp").stat().st_size

    source = f"T={tmp_path}/theirs.zfp"
    theirs = json.loads(
        command(
            "query", "mean(T^2)", "--field", source, "--region", "2:9,5:30", "--json"
        )
    )
    for each in (
        stored,
        topiq.open(tmp_path / "ours.zfp"),
        pickle.loads(pickle.dumps(stored)),
    ):
        answer = topiq.query("mean(T^2)", T=each, region="2:9,5:30")
        assert [answer.value, [answer.low, answer.high]] == [
            theirs["value"],
            theirs["interval"],
        ]
    assert (
        theirs["interval"][0]
        < np.mean(field[2:9, 5:30].astype(float) ** 2)
        < theirs["interval"][1]
    )

    command(
        "sample",
        tmp_path / "theirs.zfp",
        "--members",
        3,
        "--seed",
        5,
        "--region",
        "1:3",
        "-o",
        tmp_path / "m.npy",
    )
    np.testing.assert_array_equal(
        topiq.sample(stored, 3, seed=5, region="1:3"), np.load(tmp_path / "m.npy")
    )


def unaligned(array: NDArray[Any]) -> NDArray[Any]:
    return np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1).reshape(
        array.shape
    )


@pytest.mark.parametrize(
    "layout",
    [
        np.asfortranarray,
        unaligned,
        np.ma.asarray,
        lambda array: array.astype(">f4"),
        lambda array: array[::-1].copy()[::-1],
        lambda array: np.repeat(array, 2, axis=2)[..., ::2],
        lambda array: dask.array.from_array(array.astype(">f4"), chunks=7),
    ],
)
def test_the_layout_in_memory_does_not_matter(
    field: NDArray[Any], layout: Callable[[Any], Any], tmp_path: Path
) -> None:
    field = field[:4, :20, :24].copy()
    plain = topiq.compress(field, abs_bound=0.1)
    assert topiq.compress(layout(field), abs_bound=0.1).metadata == plain.metadata
    stores = [
        topiq.compress(array, tmp_path / f"{at}.zarr", abs_bound=0.1)
        for at, array in enumerate([field, layout(field)])
    ]
    assert stores[0].metadata == stores[1].metadata
    assert np.abs(stores[1].values - field).max() <= 0.1


@pytest.mark.parametrize("name", [None, "masked.zarr"])
def test_masked_cells_stay_out_of_answers_and_members(
    field: NDArray[Any], name: str | None, tmp_path: Path
) -> None:
    is_masked = field > 298
    masked = np.ma.masked_array(np.where(is_masked, np.float32(-5), field), is_masked)
    filled = np.where(is_masked, np.float32(-999), field)
    for data in (masked, filled):
        stored = topiq.compress(
            data, tmp_path / name if name else None, abs_bound=0.1, fill_values=[-999]
        )
        np.testing.assert_array_equal(np.isnan(stored.values), is_masked)
        np.testing.assert_array_equal(np.isnan(topiq.sample(stored, 2)[1]), is_masked)
        low, high = topiq.query("mean(T)", T=stored).interval or (0, 0)
        assert low < field[~is_masked].mean(dtype=float) < high < low + 0.05


@pytest.mark.parametrize("chunks", [None, (5, 16, 48)])
def test_any_compressors_output_can_be_profiled(
    field: NDArray[Any], chunks: Any
) -> None:
    rounded = np.round(field * 4) / 4
    metadata = topiq.profile(
        dask.array.from_array(field, chunks) if chunks else field, rounded
    )
    assert metadata.shape == field.shape
    assert metadata.max_error == pytest.approx(np.abs(rounded - field).max())
    found = topiq.query(
        "mean(T, w)",
        T=topiq.Stored(rounded, metadata),
        by=[2, 1],
        weights={"w": np.arange(1, 13)[:, None, None]},
    )
    truth = np.average(field, axis=0, weights=np.arange(1, 13)).T
    assert found["value"].dims == ("axis_2", "axis_1")
    assert ((found.low <= truth) & (truth <= found.high)).mean() > 0.98
    alone = topiq.query("mean(T)", T=metadata)
    assert alone.value is None and alone.sigma > 0
    with pytest.raises(topiq.InputError, match="other values"):
        topiq.Stored(rounded + 1, metadata)


def test_advice_is_the_command_lines(
    field: NDArray[Any], command: Command, tmp_path: Path
) -> None:
    np.save(tmp_path / "T.npy", field)
    flags = [
        "--region-shape",
        "2x8x8",
        "--tolerance",
        0.05,
        "--compressor",
        "zfp",
        "--json",
    ]
    theirs = json.loads(
        command("advise", "mean(T)", "--field", f"T={tmp_path}/T.npy", *flags)
    )
    ours = topiq.advise(
        "mean(T)", T=field, region_shape=(2, 8, 8), tolerance=0.05, compressors="zfp"
    )
    assert ours == topiq.Advice(**theirs) and ours.compressor == "zfp"


def test_the_engines_warnings_are_pythons_at_the_callers_line(
    field: NDArray[Any],
) -> None:
    stored = topiq.compress(field - field[0, 0, 0], abs_bound=0.5)
    with pytest.warns(topiq.TopiqWarning, match="near zero") as caught:
        answer = topiq.query("mean(1 / (T - 0.001))", T=stored)
    assert caught[0].filename == __file__ and str(caught[0].message) in answer.warnings
    assert answer.guaranteed == (-np.inf, np.inf)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (
            lambda a: topiq.compress(a.astype(int), abs_bound=1),
            ValueError,
            "int64.*astype",
        ),
        (
            lambda a: topiq.compress(a[:0], abs_bound=1),
            ValueError,
            "needs an axis and a cell",
        ),
        (lambda a: topiq.compress(a), ValueError, "either `rel_bound` or `abs_bound`"),
        (lambda a: topiq.compress(a, abs_bound=-1), ValueError, "positive"),
        (
            lambda a: topiq.compress(a, "T.sz3", abs_bound=1),
            ValueError,
            "ends in .zarr",
        ),
        (lambda a: topiq.compress(a, compressor="sz4", abs_bound=1), ValueError, "sz3"),
        (lambda a: topiq.profile(a, a[1:]), ValueError, "the original is"),
        (lambda a: topiq.query("mean(T)", T=a), TypeError, "no metadata"),
        (lambda a: topiq.query("maen(T)", T=topiq.profile(a, a)), ValueError, "mean"),
        (lambda a: topiq.sample(topiq.profile(a, a)), ValueError, "only metadata"),
        (lambda a: topiq.sample(topiq.profile(a, a), 0), ValueError, "at least 1"),
        (lambda a: topiq.open("absent.sz3"), FileNotFoundError, "absent.sz3"),
        (
            lambda a: topiq.Metadata(topiq.profile(a, a).data[:-9]).shape,
            topiq.DamagedError,
            "damaged",
        ),
    ],
)
def test_bad_input_is_an_exception_that_names_its_cause(
    field: NDArray[Any],
    call: Callable[[Any], object],
    error: type[Exception],
    words: str,
) -> None:
    with pytest.raises(error, match=words):
        call(field[:2, :8, :8])


@pytest.mark.parametrize(
    ("members", "confidence", "deviations"), [(12, 0.95, 2.29), (24, 0.997, 3.39)]
)
def test_an_interval_is_students_for_one_more_member(
    members: int, confidence: float, deviations: float
) -> None:
    synthetic = np.random.default_rng(0).normal(size=(members + 1, 200_000))
    found = topiq.interval(synthetic[1:], confidence=confidence)
    np.testing.assert_allclose(
        (found.high - found["value"]) / synthetic[1:].std(0, ddof=1),
        deviations,
        atol=0.005,
    )
    missed = (synthetic[0] < found.low) | (found.high < synthetic[0])
    assert float(missed.mean()) == pytest.approx(1 - confidence, rel=0.15)
    with pytest.raises(topiq.InputError, match="member"):
        topiq.interval(found["value"])
