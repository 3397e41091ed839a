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

.PHONY: run build wheel test test-python lint test-cluster test-slurm test-install qpet zoo timing bench-baseline bench-check

run: build
	$(TOPIQ) sweep

build:
	@$(INSTALL) $(BUILD_PACKAGES)
	cargo build --release --locked

wheel: .venv/ready
	@$(INSTALL) $(BUILD_PACKAGES)
	rm -rf $(WHEELS)
	.venv/bin/maturin build --release --manifest-path python/Cargo.toml --interpreter .venv/bin/python --out $(WHEELS)
	.venv/bin/pip install --quiet --force-reinstall --no-deps $(WHEELS)/*.whl

test: .venv/ready
	@$(INSTALL) $(BUILD_PACKAGES) zfp
	cargo test --release --locked
	.venv/bin/python tests/against_numpy.py $(TOPIQ)
	$(INSTALL) netcdf-bin && .venv/bin/python tests/round_trips.py $(TOPIQ)
	.venv/bin/python tests/mcp_client.py $(TOPIQ)
	$(MAKE) test-python

test-python: wheel
	.venv/bin/pytest --quiet python/tests

lint: .venv/ready
	@$(INSTALL) $(BUILD_PACKAGES) shellcheck
	cargo fmt --all --check
	cargo clippy --release --locked --all-targets -- -D warnings
	cargo clippy --release --locked --bench targets -- -D warnings
	cargo clippy --release --locked --all-targets --no-default-features -- -D warnings
	cargo clippy --release --locked --package topiq-python -- -D warnings
	$(CC) -fsyntax-only -std=c11 -Wall -Wextra -Wpedantic -Werror -Ivendor vendor/uniform/uniform.c
	$(CXX) -fsyntax-only -std=c++17 -Wall -Wextra -Werror -Ivendor -DABI_SKEW=0 tests/data/misbehaving.cpp
	shellcheck .ci/run scripts/*.sh examples/*.sh tests/*.sh
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy --strict --ignore-missing-imports examples scripts harness/codec/numcodecs/worker.py \
		tests/data/trial_codecs.py tests/data/pressio_wrapper.py
	cd python && ../.venv/bin/mypy

test-cluster: build wheel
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
