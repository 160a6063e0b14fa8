PYTHON ?= python3
BIN := .venv/bin
export VIRTUAL_ENV := $(CURDIR)/.venv
export PYO3_PYTHON := $(VIRTUAL_ENV)/bin/python

.PHONY: demo test lint bench stress install-check reference build

demo: build
	$(BIN)/gridtoll study example:mexico --out out/demo

test: .venv/test-tools build
	cargo test --release --workspace
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: .venv/test-tools .venv/lint-tools
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy --strict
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

.venv/%-tools: .venv/maturin pyproject.toml
	$(BIN)/pip install --quiet --no-compile --group $*
	touch $@
