# Everything uses the release profile, so that the C++ compressors are not built twice.
BUILD_PACKAGES = build-essential cmake clang libclang-dev libzstd-dev pkg-config
INSTALL = scripts/install-packages.sh
TARGET = $(or $(CARGO_TARGET_DIR),target)
TOPIQ = $(TARGET)/release/topiq
BENCH = cargo bench --locked --bench regression --
BASELINE ?= main
MAX_SLOWDOWN ?= 0.25
ZOO ?= results/zoo
WHEELS = $(TARGET)/wheels
# `cargo fmt` would pass over the files that the tables of operators, compressors and formats declare.
RUSTFMT = rustfmt --edition 2024 build.rs $$(find harness benches examples tests python/src -name '*.rs')
# The SZ3 and SPERR crates watch headers that they write themselves, so a second build would compile them again.
SETTLE = find $(TARGET)/release/build/sz3-sys-* $(TARGET)/release/build/sperr-sys-* \
	\( -name '*.h' -o -name '*.hpp' \) -exec touch -t 200001010000 {} +

.PHONY: run build wheel test test-python fmt lint test-cluster test-slurm test-install qpet zoo timing bench-store bench-baseline bench-check

run: build
	$(TOPIQ) sweep

build:
	@$(INSTALL) $(BUILD_PACKAGES)
	@[ -e $(TOPIQ) ] || echo "Compiling SZ3, SPERR, ZFP and some 400 crates, once. That takes about 13 minutes on 2 cores, much of it in polars."
	cargo build --release --locked
	@$(SETTLE)

wheel: build .venv/ready
	rm -rf $(WHEELS)
	.venv/bin/maturin build --release --manifest-path python/Cargo.toml --interpreter .venv/bin/python --out $(WHEELS)
	.venv/bin/pip install --quiet --force-reinstall --no-deps $(WHEELS)/*.whl

test: build .venv/ready
	@$(INSTALL) zfp netcdf-bin
	cargo test --release --locked
	.venv/bin/python tests/against_numpy.py $(TOPIQ)
	.venv/bin/python tests/against_zarr.py $(TOPIQ)
	.venv/bin/python tests/round_trips.py $(TOPIQ)
	.venv/bin/python tests/mcp_client.py $(TOPIQ)
	$(MAKE) test-python

test-python: wheel
	.venv/bin/pytest --quiet python/tests

fmt:
	$(RUSTFMT)

lint: .venv/ready
	@$(INSTALL) $(BUILD_PACKAGES) shellcheck
	$(RUSTFMT) --check
	cargo clippy --release --locked --all-targets -- -D warnings
	@$(SETTLE)
	cargo clippy --release --locked --bench targets -- -D warnings
	cargo clippy --release --locked --all-targets --no-default-features -- -D warnings
	cargo clippy --release --locked --package topiq-python -- -D warnings
	$(CC) -fsyntax-only -std=c11 -Wall -Wextra -Wpedantic -Werror -Ivendor vendor/uniform/uniform.c
	$(CXX) -fsyntax-only -std=c++17 -Wall -Wextra -Werror -Ivendor -DABI_SKEW=0 tests/data/misbehaving.cpp
	shellcheck .ci/run scripts/*.sh examples/*.sh tests/*.sh
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy --strict --ignore-missing-imports benches examples scripts harness/codec/numcodecs/worker.py \
		tests/data/trial_codecs.py tests/data/pressio_wrapper.py
	cd python && ../.venv/bin/mypy

test-cluster: wheel
	.venv/bin/python python/tests/cluster.py --topiq $(TOPIQ)

test-slurm: build
	@$(INSTALL) slurmctld slurmd slurm-client munge
	tests/slurm.sh $(TOPIQ)

test-install: wheel
	@$(INSTALL) git
	tests/install.sh

qpet: build .venv-zoo/ready
	$(TOPIQ) sweep configs/qpet.toml

# Some of the zoo break their bounds. That fails the sweep, but is a finding; a round trip that failed is not.
zoo: build .venv-zoo/ready
	rm -f $(ZOO)/compression.csv
	$(TOPIQ) sweep configs/zoo.toml --out $(ZOO) $(FLAGS) || \
		{ grep -q ,bound_violated, $(ZOO)/compression.csv && ! grep -qE ',(failed|timeout),' $(ZOO)/compression.csv; }

timing: build .venv-zoo/ready
	rm -rf topiq-out/timing
	for run in 1 2 3 4 5 6; do $(TOPIQ) sweep configs/timing.toml --out topiq-out/timing/$$run > /dev/null || exit; done
	.venv-zoo/bin/python examples/throughput.py topiq-out/timing/*

bench-store: build .venv/ready
	@$(INSTALL) time
	.venv/bin/python benches/store.py $(TOPIQ) topiq-out/bench-store

bench-baseline: build
	$(BENCH) --save-baseline $(BASELINE) $(FILTER)

bench-check: build
	MAX_SLOWDOWN=$(MAX_SLOWDOWN) $(BENCH) --baseline $(BASELINE) $(FILTER)

.venv/ready: tests/requirements.txt
.venv-zoo/ready: examples/requirements.txt
.venv/ready .venv-zoo/ready:
	@python3 -c 'import ensurepip' 2>/dev/null || $(INSTALL) python3 python3-venv
	python3 -m venv $(@D)
	$(@D)/bin/pip install --quiet --requirement $^
	touch $@
