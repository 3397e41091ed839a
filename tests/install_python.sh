#!/usr/bin/env bash
# Installs a wheel, and the committed tree from its git URL, each in a fresh environment outside the checkout.
set -euo pipefail

checkout=$(realpath "$(dirname "$0")/..")
wheel=$(realpath "$1")
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$checkout/target}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

for source in "$wheel" "git+file://$checkout#subdirectory=python"; do
    cd "$(mktemp -d -p "$work")"
    python3 -m venv env
    env/bin/pip install --quiet --disable-pip-version-check "$source"
    env/bin/topiq compress "$checkout/data/tas_monthly.nc" --compressor sz3 --abs 0.1 -o tas.zarr
    env/bin/python - <<'END'
import xarray

tas = xarray.open_zarr("tas.zarr")["tas"]
mean = float(tas.astype(float).mean())

import topiq

answer = tas.topiq.query("mean(tas)")
assert abs(answer.value - mean) < 1e-9 and answer.low < answer.high < answer.low + 0.1
assert topiq.interval(tas[0].topiq.sample(4).max("lon"))["low"].notnull().all()
assert topiq.compress(tas.values, compressor="sperr", rel_bound=1e-3).ratio > 2
trips = topiq.sweep(out="out", compressors=["zfp"], rel_bounds=[1e-2], flags=["--skip-costly"])
assert set(trips["compression"].status) == {"ok"}
END
    echo "installed and ran $source"
done
