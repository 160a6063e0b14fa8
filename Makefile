PYTHON ?= python3
BIN := .venv/bin
export VIRTUAL_ENV := $(CURDIR)/.venv
export PYO3_PYTHON := $(VIRTUAL_ENV)/bin/python
# Packages are installed without bytecode. Where it is never kept, each process compiles them again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test compile-tests test-newest-pypsa lint lint-python lint-rust bench stress install-check reference build

demo: build
	$(BIN)/gridtoll study example:mexico --out out/demo

test: .venv/test-tools build
	cargo test --release --workspace
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

compile-tests: .venv/maturin
	cargo test --release --workspace --no-run

# pandapower holds back pandas, and with it PyPSA, so the newest PyPSA has an environment of its own.
test-newest-pypsa: .venv/newest-pypsa/ready build
	PYTHONPATH=python .venv/newest-pypsa/bin/python -m pytest --noconftest -k 'not bad and not other_paths' \
		$(patsubst %,tests/io/test_pypsa_%.py,agreement coupling fields files)

lint: lint-python lint-rust

lint-python: .venv/test-tools .venv/lint-tools build
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy --strict

lint-rust: .venv/maturin
	cargo fmt --check
	cargo clippy --workspace --all-targets -- -D warnings

bench: .venv/bench-tools build
	$(BIN)/python benches/run.py $(ONLY)

stress: .venv/test-tools build
	$(BIN)/python tests/stress/readers.py 120
	$(BIN)/python tests/stress/solver.py 5000
	$(BIN)/python tests/stress/solver.py pglib
	$(BIN)/python tests/stress/baseline.py

install-check: .venv/maturin
	.ci/install-check $(ONLY)

reference: build
	$(BIN)/python docs/make_reference.py

build: .venv/built

.venv/built: .venv/maturin pyproject.toml Cargo.toml Cargo.lock $(shell find rust -type f)
	$(BIN)/maturin develop --release --locked
	touch $@

.venv/maturin:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --upgrade 'pip>=25.1' 'maturin>=1.9.4,<2'
	touch $@

.venv/newest-pypsa/ready: .venv/maturin pyproject.toml
	$(PYTHON) -m venv --clear --without-pip $(@D)
	$(BIN)/python -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' >$(@D)/requirements.txt
	$(BIN)/pip --python $(@D)/bin/python install --quiet --no-compile --requirement $(@D)/requirements.txt --group newest-pypsa
	touch $@

.venv/%-tools: .venv/maturin pyproject.toml
	$(BIN)/pip install --quiet --no-compile --group $*
	touch $@
