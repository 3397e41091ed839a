#!/usr/bin/env bash
# Installs the committed tree from its package and from its git URL, and runs each outside the checkout.
set -euo pipefail

checkout=$(realpath "$(dirname "$0")/..")
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$checkout/target}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

cargo package --locked --no-verify --manifest-path "$checkout/Cargo.toml"
tar --extract --file "$CARGO_TARGET_DIR"/package/topiq-harness-*.crate
mv topiq-harness-* package
CXX=false CARGO_TARGET_DIR=$work/engine cargo check --locked --no-default-features --manifest-path package/Cargo.toml
cargo install --locked --path package --root from-package
rm -r package
cargo install --locked --git "file://$checkout" --root from-git

for root in from-package from-git; do
    "$root/bin/topiq" sweep --out "$root/out"
    [ "$(grep -c ',blocks,' "$root/out/calibration.csv")" -eq 552 ]
done
cmp from-package/out/calibration.csv from-git/out/calibration.csv
"$checkout/tests/install_python.sh" "$CARGO_TARGET_DIR"/wheels/*.whl
echo "install: 5 passed, 0 failed"
