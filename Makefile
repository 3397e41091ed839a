# Everything uses the release profile, so that the C++ compressors are not built twice.
BUILD_PACKAGES = build-essential cmake clang libclang-dev libzstd-dev pkg-config
INSTALL = scripts/install-packages.sh
TARGET = $(or $(CARGO_TARGET_DIR),target)
TOPIQ = $(TARGET)/release/topiq
BENCH = cargo bench --locked --bench regression --
BASELINE ?= main
MAX_SLOWDOWN ?= 0.25

.PHONY: run build test lint test-slurm test-install qpet bench-baseline bench-check

run: build
	$(TOPIQ) sweep

build:
	@$(INSTALL) $(BUILD_PACKAGES)
	cargo build --release --locked

test: .venv/ready
	@$(INSTALL) $(BUILD_PACKAGES) zfp
	cargo test --release --locked
	.venv/bin/python tests/mcp_client.py $(TOPIQ)

lint: .venv/ready
	@$(INSTALL) $(BUILD_PACKAGES) shellcheck
	cargo fmt --check
	cargo clippy --release --locked --all-targets -- -D warnings
	cargo clippy --release --locked --bench targets -- -D warnings
	cargo clippy --release --locked --all-targets --no-default-features -- -D warnings
	$(CC) -fsyntax-only -std=c11 -Wall -Wextra -Wpedantic -Werror -Ivendor vendor/uniform/uniform.c
	$(CXX) -fsyntax-only -std=c++17 -Wall -Wextra -Werror -Ivendor -DABI_SKEW=0 tests/data/misbehaving.cpp
	shellcheck .ci/run scripts/*.sh examples/*.sh tests/*.sh
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy --strict --ignore-missing-imports examples

test-slurm: build
	@$(INSTALL) slurmctld slurmd slurm-client munge
	tests/slurm.sh $(TOPIQ)

test-install:
	@$(INSTALL) $(BUILD_PACKAGES) git
	tests/install.sh

qpet: build .venv-qpet/ready
	$(TOPIQ) sweep configs/qpet.toml

bench-baseline: build
	$(BENCH) --save-baseline $(BASELINE) $(FILTER)

bench-check: build
	MAX_SLOWDOWN=$(MAX_SLOWDOWN) $(BENCH) --baseline $(BASELINE) $(FILTER)

.venv/ready: tests/requirements.txt
.venv-qpet/ready: examples/qpet-requirements.txt
.venv/ready .venv-qpet/ready:
	@python3 -c 'import ensurepip' 2>/dev/null || $(INSTALL) python3 python3-venv
	python3 -m venv $(@D)
	$(@D)/bin/pip install --quiet --requirement $^
	touch $@
