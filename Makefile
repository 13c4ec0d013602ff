PYTHON ?= python3
VENV ?= .venv
PEERS ?= .venv-peers
RIVALS ?= .venv-rivals
KROTOV ?= .venv-krotov
LOWEST ?= .venv-lowest
VENDORS ?= .venv-vendors
DEVICE ?= cpu
BIN := $(VENV)/bin
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

.PHONY: demo docs test lint test-differential test-install test-slurm test-lowest test-vendors
.PHONY: bench bench-pulses bench-engine reproduce

$(VENV)/.installed: requirements.txt pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --requirement requirements.txt
	$(BIN)/pip install --quiet --no-deps --editable .
	touch $@

$(PEERS)/.installed: experiments/bench/requirements.txt
$(RIVALS)/.installed: experiments/time_to_pulse/requirements.txt
$(KROTOV)/.installed: experiments/time_to_pulse/requirements-krotov.txt
$(PEERS)/.installed $(RIVALS)/.installed $(KROTOV)/.installed:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --requirement $<
	touch $@

$(LOWEST)/.installed: pyproject.toml tests/lowest_versions.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python tests/lowest_versions.py > $(LOWEST)/lowest.txt
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/lowest.txt --editable '.[test]'
	touch $@

$(VENDORS)/.installed: tests/vendors/requirements.txt pyproject.toml
	$(PYTHON) -m venv $(VENDORS)
	$(VENDORS)/bin/pip install --quiet --requirement $< --editable .
	touch $@

demo: $(VENV)/.installed
	$(BIN)/torchheng train hadamard

docs: $(VENV)/.installed
	$(BIN)/zensical build --clean --strict

# Many tests start a process, which would otherwise compile the package where bytecode is not kept.
test: $(VENV)/.installed
	$(BIN)/python -m compileall -q torchheng
	$(ONE_THREAD) $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-differential: $(VENV)/.installed
	$(ONE_THREAD) $(BIN)/pytest -m differential --numprocesses auto --dist worksteal tests/differential

test-install: $(VENV)/.installed
	$(BIN)/pytest -m install

test-slurm: $(VENV)/.installed
	$(BIN)/pytest -m slurm

test-lowest: $(LOWEST)/.installed
	$(ONE_THREAD) $(LOWEST)/bin/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

test-vendors: $(VENDORS)/.installed
	QT_QPA_PLATFORM=offscreen $(ONE_THREAD) $(VENDORS)/bin/pytest tests/vendors/check_packages.py

bench: bench-pulses bench-engine

bench-pulses: $(VENV)/.installed $(RIVALS)/.installed $(KROTOV)/.installed
	$(BIN)/python -m experiments.time_to_pulse.run --rivals $(RIVALS)/bin/python --krotov $(KROTOV)/bin/python

bench-engine: $(VENV)/.installed $(PEERS)/.installed
	$(BIN)/python -m experiments.bench.run --peers $(PEERS)/bin/python --device $(DEVICE)

reproduce: $(VENV)/.installed
	$(BIN)/python -m experiments.reproduce
