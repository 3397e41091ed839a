#!/bin/sh
# The paper's case study: how much warmer is Atlanta in July than in January?
# The uncompressed data says 17.3617 K.
set -eu

data="$(dirname "$0")/../data/tas_monthly.nc"
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT

for compressor in sz3 sperr zfp; do
    topiq compress "$data:tas" --compressor $compressor --rel 1e-3 -o "$work/tas.$compressor" >/dev/null
    printf '%s: ' $compressor
    topiq query 'T[month=July] - T[month=January]' --field "T=$work/tas.$compressor" --region 'lat=33.75N, lon=84.39W'
done
