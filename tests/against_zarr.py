"""Checks what topiq reads from Zarr stores and from lossy filters against the libraries that wrote them.

The argument is the binary. The data is synthetic.
"""

import asyncio
import json
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import netCDF4
import numcodecs
import numpy as np
import xarray as xr
import zarr
from mcp import ClientSession, StdioServerParameters, stdio_client
from zarr import codecs
from zarr.codecs import numcodecs as wrapped

BINARY = Path(sys.argv[1]).resolve()
GRID = np.indices((6, 20, 30))
FIELD = 280 + GRID[0] + 9 * np.sin(GRID[1] / 5) * np.cos(GRID[2] / 7)
FIELD += np.random.default_rng(1).normal(0, 0.1, FIELD.shape)
HOLES = (GRID[1] < 5) & (GRID[2] > 21)
CHUNKS = (4, 8, 16)


def run(*words: object) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        [BINARY, *map(str, words)], capture_output=True, text=True, check=False
    )


def topiq(*words: object) -> str:
    done = run(*words)
    assert done.returncode == 0, (words, done.stderr)
    return done.stdout


def refuses(cause: str, *words: object) -> None:
    done = run(*words)
    assert done.returncode != 0 and cause in done.stderr, (words, done.stderr)
    assert "panicked" not in done.stderr, done.stderr


def agrees(source: str, expected: Any) -> None:
    """Reads every value back, through a bound so small that they are stored exactly."""
    topiq("compress", source, "-c", "sz3", "--abs", 1e-300, "-o", "copy.sz3")
    topiq("decompress", "copy.sz3", "-o", "copy.npy")
    found, valid = np.load("copy.npy"), ~np.isnan(expected)
    np.testing.assert_array_equal(found[valid], np.asarray(expected)[valid], source)
    assert json.loads(topiq("info", source, "--json"))["masked"] == (~valid).sum(), (
        source
    )


def climate(start: str = "2001-01-01") -> xr.Dataset:
    coordinates = {
        "time": xr.date_range(start, periods=6, freq="MS"),
        "lat": ("lat", np.linspace(-47.5, 47.5, 20), {"units": "degrees_north"}),
        "lon": ("lon", np.arange(30) * 12.0, {"units": "degrees_east"}),
    }
    attributes = {"units": "K", "unset": np.nan, "nested": {"a": [True]}}
    values = np.where(HOLES, np.nan, FIELD).astype("f4")
    return xr.Dataset(
        {"tas": (("time", "lat", "lon"), values, attributes)}, coordinates
    )


def layouts_and_codecs() -> None:
    scaled = {"offset": 280.1, "scale": 1e7 / 3, "dtype": "<f8", "astype": "<i4"}
    version_2: dict[str, dict[str, Any]] = {
        "plain": {"compressors": None},
        "fortran": {"order": "F"},
        "big": {"dtype": ">f4"},
        "slashes": {"chunk_key_encoding": {"name": "v2", "separator": "/"}},
        "half": {"dtype": "f2"},
        "short": {"dtype": ">i2", "filters": [numcodecs.Delta(">i2")]},
        "scaled": {
            "filters": [numcodecs.FixedScaleOffset(**scaled), numcodecs.Delta("<i4")]
        },
        "narrowed": {"filters": [numcodecs.Quantize(1, "<f8", "<f2")], "order": "F"},
        "cast": {"filters": [numcodecs.AsType("<f4", "<f8")]},
        "checked": {
            "filters": [
                numcodecs.Shuffle(8),
                numcodecs.Fletcher32(),
                numcodecs.Adler32(),
            ]
        },
    }
    for name in ["blosc", "zstd", "gzip", "zlib", "bz2", "lz4"]:
        version_2[name] = {"compressors": numcodecs.get_codec({"id": name})}
    shards = {"shards": (8, 16, 16)}
    version_3: dict[str, dict[str, Any]] = {
        "zstd": {},
        "blosc": {"compressors": codecs.BloscCodec(shuffle="bitshuffle")},
        "gzip": {"compressors": [codecs.GzipCodec(), codecs.Crc32cCodec()]},
        "big": {"serializer": codecs.BytesCodec(endian="big")},
        "turned": {"filters": codecs.TransposeCodec(order=(1, 2, 0))},
        "sharded": shards,
        "scaled": {"filters": wrapped.FixedScaleOffset(**scaled), **shards},
        "lz4": {"compressors": wrapped.LZ4(), "dtype": "u2", **shards},
        "wrapped": {"compressors": wrapped.Blosc(), **shards},
    }
    for version, cases in [(2, version_2), (3, version_3)]:
        store = f"codecs{version}.zarr"
        for name, settings in cases.items():
            settings = {
                "dtype": "f8",
                "zarr_format": version,
                "fill_value": 7,
                **settings,
            }
            array = zarr.create_array(
                store, name=f"a/b/{name}", shape=FIELD.shape, chunks=CHUNKS, **settings
            )
            array[:, :, :16] = FIELD[:, :, :16]
            array[:4, 8:, 16:] = FIELD[:4, 8:, 16:]
            assert array[5, 0, 29] == 7, "a chunk is absent"
            agrees(f"{store}:a/b/{name}", array[:])
            agrees(f"{store}/a/b/{name}/[3:5,9,1:]", array[3:5, 9, 1:])
    zarr.create_array("alone.zarr", data=np.arange(40.0), zarr_format=2)
    agrees("alone.zarr", np.arange(40.0))


def as_xarray_writes() -> None:
    packed = {
        "dtype": "i2",
        "scale_factor": 0.01,
        "add_offset": 280.0,
        "_FillValue": -1000,
    }
    encodings: list[dict[str, Any]] = [{}, {"_FillValue": 1e20}, packed]
    for version in (2, 3):
        for number, encoding in enumerate(encodings):
            store = f"climate{version}_{number}.zarr"
            settings: dict[str, Any] = {
                "zarr_format": version,
                "consolidated": number > 0,
            }
            climate().to_zarr(
                store, encoding={"tas": {"chunks": CHUNKS, **encoding}}, **settings
            )
            tas = xr.open_zarr(store, chunks=None, consolidated=False).tas
            agrees(f"{store}/:tas", tas.values)
            part = tas.sel(time="2001-03-01", lat=slice(-40, 0)).values
            for name in [store, f"{store}/tas"]:
                agrees(f"{name}[time=2001-03, lat=-40:0]", part)
    listed = json.loads(topiq("info", "climate2_0.zarr", "--json"))["variables"]
    assert {found["name"] for found in listed} == {"tas", "time", "lat", "lon"}
    for name, start in [("b", "2001-01-01"), ("a", "2001-07-01")]:
        (climate(start) + (name == "a")).to_zarr(f"series_{name}.zarr")
    agrees("series_*.zarr:tas[month=8]", climate().tas.values[1] + 1)


def faults_are_named() -> None:
    for version, key in [(2, "1.2.0"), (3, "c/1/2/0")]:
        shutil.copytree(f"climate{version}_0.zarr", store := f"cut{version}.zarr")
        os.truncate(f"{store}/tas/{key}", 40)
        refuses(f"`{key}` is damaged", "info", f"{store}:tas")
        agrees(f"{store}:tas[0]", climate().tas.values[0])
    os.truncate("codecs3.zarr/a/b/sharded/c/0/1/0", 100)
    refuses("`c/0/1/0` is damaged", "info", "codecs3.zarr:a/b/sharded")
    zarr.create_array("odd.zarr", name="lzma", data=FIELD, compressors=wrapped.LZMA())
    zarr.create_array("odd.zarr", name="complex", data=FIELD * 1j)
    refuses("`lzma` codec", "info", "odd.zarr:lzma")
    refuses("complex128", "info", "odd.zarr:complex")
    refuses(
        "name a variable",
        "compress",
        "codecs2.zarr",
        "-c",
        "sz3",
        "--rel",
        0.1,
        "-o",
        "x",
    )
    chunk = "alone.zarr/0"
    refuses(
        "overwrite", "compress", "alone.zarr", "-c", "sz3", "--rel", 0.1, "-o", chunk
    )
    Path("cut3.zarr/tas/zarr.json").write_text("{")
    refuses("zarr.json is damaged", "info", "cut3.zarr:tas")
    Path("cut3.zarr/zarr.json").unlink()
    refuses("not a Zarr store", "info", "cut3.zarr")


def everywhere() -> None:
    wanted = ["--region-shape", "2x8x8", "--tolerance", 0.01, "--compressor", "sz3"]
    weights = ["--weights", "w=climate2_0.zarr:tas"]
    topiq("advise", "mean(x, w)", "--field", "x=climate3_0.zarr", *weights, *wanted)
    Path("sweep.toml").write_text(
        'compressors = ["sz3"]\nrel_bounds = [1e-2]\n[[dataset]]\nname = "d"\nblock = [2, 8, 8]\n'
        'fields.T.path = "climate3_0.zarr/tas"\nqois.m = "mean(T)"\n'
    )
    topiq("sweep", "sweep.toml", "--out", "swept")
    assert ",ok," in Path("swept/compression.csv").read_text()


async def served() -> None:
    for name in ["inside", "leaky"]:
        shutil.copytree("climate3_0.zarr", f"root/{name}.zarr")
    shutil.rmtree("root/leaky.zarr/lat")
    Path("root/leaky.zarr/lat").symlink_to("../../climate3_0.zarr/lat")
    Path("root/linked.zarr").symlink_to("../climate3_0.zarr")
    server = StdioServerParameters(command=str(BINARY), args=["mcp", "--root", "root"])
    async with stdio_client(server) as streams, ClientSession(*streams) as session:
        await session.initialize()
        listed = (await session.call_tool("list_fields", {})).structured_content
        assert [entry["path"] for entry in listed["fields"]] == ["inside.zarr"], listed
        for store in ["inside", "leaky", "linked", "../climate3_0"]:
            for path in [f"{store}.zarr:tas", f"{store}.zarr/tas"]:
                result = await session.call_tool("describe_field", {"path": path})
                assert result.is_error == (store != "inside"), (path, result)
        asked: dict[str, Any] = {
            "expression": "mean(x)",
            "fields": {"x": "inside.zarr"},
        }
        asked |= {"region_shape": [2, 8, 8]}
        result = await session.call_tool("advise", {**asked, "tolerance": 0.01})
        assert not result.is_error, result


def the_server_keeps_to_its_root() -> None:
    asyncio.run(served())


def answers(original: str, source: str, values: Any) -> None:
    """Profiles what a filter left, and holds a query of it against the filter's own library."""
    topiq("profile", original, source, "-o", f"{source.split(':')[0]}.topiq")
    answer = json.loads(topiq("query", "mean(x)", "--field", f"x={source}", "--json"))
    valid = ~HOLES if "holes" in original else np.full(FIELD.shape, True)
    truth, value = (
        FIELD.astype("f4")[valid].mean(dtype="f8"),
        values[valid].mean(dtype="f8"),
    )
    assert value != truth and abs(answer["value"] - value) < 1e-9, (
        source,
        answer,
        value,
    )
    assert answer["guaranteed"][0] <= truth <= answer["guaranteed"][1], (source, answer)
    assert abs(value - answer["bias"] - truth) < 5 * answer["sigma"], (
        source,
        answer,
        truth,
    )


def stock_filters() -> None:
    whole = FIELD.astype("f4")
    holes = np.where(HOLES, np.nan, whole)
    np.save("whole.npy", whole)
    np.save("holes.npy", holes)
    filters: dict[str, dict[str, Any]] = {
        "bitround": {"keepbits": 10},
        "quantize": {"digits": 1, "dtype": "<f4"},
        "fixedscaleoffset": {
            "offset": 280,
            "scale": 10,
            "dtype": "<f4",
            "astype": "<i2",
        },
    }
    for original, values in [("whole.npy", whole), ("holes.npy", holes)]:
        for name, settings in filters.items():
            shared: dict[str, Any] = {
                "data": values,
                "chunks": CHUNKS,
                "overwrite": True,
            }
            codec = numcodecs.get_codec({"id": name, **settings})
            array = zarr.create_array(
                "f.zarr", filters=[codec], zarr_format=2, **shared
            )
            answers(original, "f.zarr", array[:])
        for mode, digits in [
            ("BitGroom", 3),
            ("GranularBitRound", 4),
            ("BitRound", 10),
        ]:
            with netCDF4.Dataset("f.nc", "w") as file:
                names = [
                    file.createDimension(f"d{size}", size).name for size in FIELD.shape
                ]
                lossy: dict[str, Any] = {
                    "significant_digits": digits,
                    "quantize_mode": mode,
                }
                file.createVariable("v", "f8", names, **lossy)[:] = (
                    np.ma.masked_invalid(values)
                )
            answers(original, "f.nc:v", xr.load_dataset("f.nc").v.values)


def main() -> None:
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        checks = [
            layouts_and_codecs,
            as_xarray_writes,
            faults_are_named,
            everywhere,
            the_server_keeps_to_its_root,
            stock_filters,
        ]
        for check in checks:
            check()
            print(f"{check.__name__} ... ok")


if __name__ == "__main__":
    main()
